require ["vnd.dovecot.pipe", "copy", "imapsieve", "environment", "variables"];

if environment :matches "imap.user" "*" { set "user" "${1}"; }

# Emptying Junk into Trash says nothing about the mail.
if environment :is "imap.mailbox" "Junk" {
  pipe :copy "siftline-report" ["spam", "${user}"];
} elsif not environment :is "imap.mailbox" "Trash" {
  pipe :copy "siftline-report" ["ham", "${user}"];
}
