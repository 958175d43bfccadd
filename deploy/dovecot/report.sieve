require ["vnd.dovecot.pipe", "vnd.dovecot.imapsieve", "copy", "environment", "variables", "special-use"];

if environment :matches "imap.user" "*" { set "user" "${1}"; }
if environment :matches "imap.mailbox" "*" { set "to" "${1}"; }
if environment :matches "vnd.dovecot.mailbox-from" "?*" { set "from" "${0}"; }

# A folder is known by its special use. Mail programs also make their own, which have only a usual name.
if anyof (specialuse_exists "${to}" "\\Trash",
          string :matches "${to}" ["Trash", "*.Trash", "*/Trash", "*Deleted Items", "*Deleted Messages", "Bin"]) {
  # Emptying Junk says nothing about the mail.
  stop;
}
if anyof (specialuse_exists "${to}" "\\Junk",
          string :matches "${to}" ["Junk", "INBOX?Junk", "Spam", "INBOX?Spam", "*Junk E-mail", "*Junk Email"]) {
  pipe :copy "siftline-report" ["spam", "${user}"];
} elsif allof (not string :is "${from}" "",
               anyof (specialuse_exists "${from}" "\\Junk",
                      string :matches "${from}" ["Junk", "INBOX?Junk", "Spam", "INBOX?Spam", "*Junk E-mail", "*Junk Email"])) {
  pipe :copy "siftline-report" ["ham", "${user}"];
}
