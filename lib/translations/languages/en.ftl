### What Siftline says to mailbox owners, in Fluent's syntax: https://projectfluent.org/fluent/guide/
### To translate it, change the text after each first =. A message that is left out stays in English.

## The language

language-name = English
thousands-separator = ,
# These are strftime patterns. %b and %a are always in English.
format-moment = %-d %b %Y, %H:%M %Z
format-short = %a %-d %b, %H:%M
format-letter = %Y-%m-%d %H:%M %Z

## Every page

skip = Skip to the content
nav-label = Pages
nav-own = Your mail
nav-held = Held
nav-recent = Recent
preferences = Preferences
sign-out = Sign out
search = Search
nothing-matches = Nothing matches
back-to-list = Back to the list
no-subject = (no subject)
no-sender = (no sender)
# For screen readers: a button, and what it acts on.
named = { $action }: { $what }
times-in-zone = Times are in { $zone }.
change-zone = Change the time zone

## What has just been done

done-released = Released. It is on its way to the mailbox.
done-learnt = Released, and learnt as not spam.
done-already = That had already been released.
done-deleted = Deleted. For a day, you can undo that under Deleted mail.
done-restored = Restored. It is held again.
done-none = Tick at least one message first.
done-reported = Thank you. The filter has learnt from that.
done-kept = The filter has learnt from that, but the message stays held. Ask your postmaster to release it.
done-gone = The filter has learnt from that, but it has no copy of the message. Ask the sender to send it again.
done-saved = Saved. It takes effect within seconds.
done-removed = Removed.
done-created = Your new address is at the top of the list.
done-queued = That is queued, and will show here once it is done.

## What was not done

title-missing = Not found
title-stale = Reload the page
title-too-many = Too many attempts
title-failed = Try again later
title-refused = Not done
first-page = Go to the first page
fault-missing = There is nothing here. It may have been released or deleted, or have expired.
fault-refused = That was not done: { $cause }.
fault-failed = That cannot be done just now{ $detail }. Please try again later.
fault-stale = That form is out of date. Go back, reload the page, and try again.
fault-too-many = There have been too many attempts. Please wait a quarter of an hour.
fault-link = This link has been used, or has expired.
# Each of these ends the sentence in fault-refused.
because-no-action = no action was chosen
because-now-virus = a fresh scan has found { $name } in it, so it is now held as a virus
because-blocked = only an administrator can release a blocked type of file
because-unscanned = it could not be scanned ({ $cause }), so only an operator can release it
because-virus = only an operator can release a virus
because-too-old = that message is too old to report, or was never delivered to this address
# It is also given $text, which is what was typed. The cause is in English.
because-bad-sender = { $cause }
# It is also given $text, as above.
because-bad-value = { $cause }
because-several = that names several senders, so add them one at a time
because-list-full = the list is full, so remove something first
because-addresses-full = you may have { $most } until some expire
because-address-long = this address is too long to have temporary ones
because-address-days = an address lasts from 1 to 365 days
because-question-long = a question and its answer may each have up to { $most } characters
because-no-answer = a question needs an answer with a letter or a digit in it
because-many-answers = there have been too many wrong answers, so try again in 15 minutes
because-wrong-answer = that is not the answer, so go back and try again
because-unticked = the box must be ticked

## Signing in

sign-in = Sign in
sign-in-lead = See the mail that the spam filter is holding for you, and put it right.
sign-in-address = Your email address
sign-in-password = Password
sign-in-by-link = Email me a link
sign-in-elsewhere = Sign in through your organisation's own page, or ask your postmaster for a link.
sign-in-whole-address = Please give your whole email address.
sign-in-mismatch = That address and password do not match.
sign-in-check-mail = Check your mail
sign-in-sent = If { $user } is an address here, a link is on its way to it. It works once, within 15 minutes.
sign-in-as = This link signs you in as { $user }.
the-operator = the operator

## Held mail

held-title = Held mail
held-lead =
    { $days ->
        [one] Mail is kept here for { $days } day, and then deleted.
       *[other] Mail is kept here for { $days } days, and then deleted.
    }
find-by = Sender or subject
held-empty = Nothing is held
held-empty-hint = When the filter holds a message back, it will be here.
held-no-match-hint = Try fewer words, or only part of an address.
select-all = Select all { $count }
select-none = Select none
select-one = Select { $subject }
release-as-ham = Release: not spam
release-one = Release as not spam: { $subject }
release-only = Release only
delete = Delete
spam = Spam
not-spam = Not spam
pager = { $first }–{ $last } of { $total }
partial = This page is incomplete, because one of the servers did not answer. Try again in a minute.
newer = Newer
older = Older
partly-released = { $done } of { $asked } messages were released
partly-deleted = { $done } of { $asked } messages were deleted
partly-rest = These were not:
a-message = A message
field-subject = Subject
field-from = From
field-to = To
field-held = Held
field-why = Why
field-id = Id
checked-again = It will be checked again at { $time }.
message-has-virus = This message has a virus in it. Only an operator can release it.
message-has-blocked = This message has a blocked type of file in it. Your postmaster can release it.
attachments = Attachments
the-message = The message
preview-hint = Pictures are not loaded, and links do not open. Point at a link to see where it leads.
deleted-title = Deleted mail
deleted-lead = Held mail that is deleted can be restored for a day.
deleted-empty = Nothing to restore
deleted-empty-hint = No held mail has been deleted in the last day.
restore = Restore

## Recent mail

recent-title = Recent mail
recent-lead = What became of your latest mail. Open a line to see more, and tell the filter when it was wrong.
recent-empty = No mail yet
recent-empty-hint = Mail that comes for you will be listed here.
recent-no-match-hint = It may be too old, or may never have reached the filter. If the sender was asked to try again, it can still come.
recent-more = These are the latest { $count }. Search to find older mail.
offer-allow = Always allow mail from { $sender }?
allow-sender = Allow this sender
ask-title = Is this spam?
ask-lead = The filter was not sure about these, and your answer teaches it most.
ask-copies =
    { $count ->
        [one] It has come once.
       *[other] It has come { $count } times, to you or to others.
    }
said-spam = It was reported as spam.
said-ham = It was reported as not spam.
held-no-more = It has since been deleted from the held mail, or has expired.
read-held = Read the held message
envelope-sender = Sent by { $sender }
fate-delivered = delivered
fate-marked = marked
fate-held = held
fate-refused = refused
fate-discarded = discarded
fate-deferred = delayed
fate-released = released
fate-deleted = deleted
verdict-ok = ok
verdict-unsure = unsure
verdict-spam = spam
verdict-virus = virus

## Why

cause-ham = It reads like good mail.
cause-content = It reads like spam.
cause-doubt = The filter is not sure about it.
cause-virus = It has { $name } in it.
cause-blocked-recipient = Its recipient is blocked.
cause-blocked-type = It has a blocked type of file in it: { $file }.
cause-undeliverable = The mail server would not take it: { $reply }
cause-deferred = The mail server could not take it just then, and it will be tried again.
cause-check = It met the check { $name }.
by-words = By its words: { $percent }% like spam
by-patterns = By its patterns: { $percent }% like spam
with-points = { $reason } ({ $points } points)
not-counted = { $reason } (not counted)
check-allow-list = Its sender is allowed.
check-block-list = Its sender is blocked.
check-temporary-address = It is for a temporary address that has ended.
check-campaign = It is a copy of known spam.
check-bulk = It was sent to many people.
check-personal = It is like a message that was reported from this address.
check-untrained = The filter has not yet learnt enough to judge mail.
check-unscanned = It could not be scanned.
check-dnsbl = The server that sent it is on a list of spam sources.
check-dnswl = The server that sent it is on a list of good senders.
check-uribl = It links to a site that is known from spam.
check-rule = It meets one of this site's own rules.
check-relay = It is for a domain that is not served here.
check-reputation = The server that sent it has just sent spam.
check-reverse-dns = The server that sent it has no proper name.
check-dynamic-name = It came from what looks like a home connection.
check-unknown-sender-domain = The sender's domain does not exist.
check-spf-fail = The sender's domain says that this server may not send its mail.
check-spf-softfail = The sender's domain does not vouch for this server.
check-not-mx = The server that sent it is not one of the sender's domain's.
check-unknown-recipient = It is for an address that does not exist.
check-greylist = Its sender had not been seen before.
check-rate-limit = Its sender has sent too much mail too fast.
check-dkim-fail = Its signature is not valid.
check-arc-fail = A forwarder's signature is not valid.
check-dmarc-reject = The sender's address appears to be forged.
check-dmarc-quarantine = The sender's address may be forged.
check-pyzor = Others have reported the same message as spam.
check-message-size = It is too large.
check-attachment-limit = Its attachments are too many or too deeply packed to check.
check-unread-archive = It has an archive that could not be opened.
check-gtube = It has the standard test text for spam filters in it.
check-image-only = It is little but a picture.
check-unexpected-script = It is written in an alphabet that is unusual here.
check-clamd = The virus scanner finds it suspect.
check-known-sender = Its sender has sent good mail before.
check-spam-sender = Its sender has sent spam before.
check-unproven-sender = Nothing proves who sent it.
check-impostor = It looks like mail from a known sender, but is not from them.
check-lookalike = It uses a domain that looks like a known one.
check-correspondent = The recipient has written to its sender.
check-thread = It goes on with one of the recipient's conversations.
check-old-filter = The earlier spam filter has judged it too.

## Preferences

preferences-of = Preferences of { $whose }
the-default = The default
the-default-is = The default: { $choice }
spam-choice = What to do with spam
spam-mark = Deliver it, marked as spam
spam-hold = Hold it here
spam-discard = Discard it, with no way back
strictness = How strict to be
lenient = Lenient, to let more through
normal = Normal
strict = Strict, to catch more
digest-choice = A daily email of held mail
digest-yes = Send it
digest-no = Do not send it
locale = Language and time
language = Language
time-zone = Time zone
thresholds = Thresholds
thresholds-hint = Give points as in a message's X-Spam-Status, where 5 is spam, or "off". An empty box keeps the default.
mark-from = Mark mail from
hold-from = Hold it from
refuse-from = Refuse it from
save = Save
lists-title = Allowed and blocked senders
lists-lead = Mail from an allowed sender gets through, unless it is dangerous. Mail from a blocked one is refused, or is spam.
lists-box = An address, a domain or a network
lists-box-hint = Address or domain
allow = Allow
block = Block
allowed = allowed
blocked = blocked
lists-empty = Nobody is listed yet.
until = Until { $time }
from-directory = from the directory
remove = Remove
remove-one = Remove { $what }
addresses-title = Temporary addresses
addresses-lead = Give one to a shop or a form. Its mail comes to you until it expires, or until you revoke it.
address-note = What it is for
address-lifetime = How long it lasts
a-day = A day
a-week = A week
a-month = A month
a-year = A year
make-address = Make an address
revoke = Revoke
revoke-one = Revoke { $what }
revoked = revoked
question-title = A question for doubtful senders
question-lead = When the filter is not sure of a message, its sender must answer this. Anyone who writes to you may see it. Leave it empty to ask nothing.
question = The question
answer = Its answer
set-question = Set the question

## The pages that a link opens

release-title = Release this message?
released-title = Released
released-text = The message is on its way to your mailbox.
challenge-title = Send your message on?
challenge-lead = Our spam filter was not sure about your message, and is holding it. You need not send it again.
challenge-asks = { $user } asks:
challenge-person = I am a person, and I wrote this message
challenge-deliver = Deliver it
challenge-done-title = Delivered
challenge-done = Thank you. Your message has been delivered.

## Mail from the filter

letter-author = Spam filter
link-subject = Sign in to the spam filter
link-text = Open this link to sign in to the spam filter as { $user }. It works once, within 15 minutes.
link-unasked = If you did not ask for it, do nothing.
digest-subject =
    { $count ->
        [one] { $count } held message
       *[other] { $count } held messages
    }
digest-lead = The spam filter is holding this mail for { $user }. If you want none of it, do nothing.
digest-virus = It has a virus in it.
digest-blocked = It has a blocked type of file in it. Your postmaster can release it.
digest-release = Release: { $link }
digest-end = All your held mail, and your preferences: { $link }
notice-subject = A message with a blocked file was not delivered
notice-subject-sent = A message that you sent was not delivered
notice-lead = The spam filter is holding a message.
notice-danger = Such files often carry viruses.
notice-release = If it is expected, its recipient can release it at { $link }
notice-ask = If it is expected, ask your postmaster to release it.
notice-end =
    { $days ->
        [one] It is deleted after { $days } day.
       *[other] It is deleted after { $days } days.
    }
replaced-virus =
    This message had a virus in it, so it is being held.
    Your postmaster can find it as { $id }.
replaced-blocked =
    This message had a blocked type of file in it, so it is being held.
    Your postmaster can find it as { $id }.
