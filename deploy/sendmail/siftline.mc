dnl Add to sendmail.mc, before the MAILER lines.
INPUT_MAIL_FILTER(`siftline', `S=inet:11332@127.0.0.1, F=T, T=R:2m')dnl
dnl Mail that is released from quarantine comes back on this port, and is not filtered again.
dnl Any DAEMON_OPTIONS line turns Sendmail's default port off, so sendmail.mc must also have one for port 25.
DAEMON_OPTIONS(`Name=Released, Addr=127.0.0.1, Port=10025, InputMailFilters=')dnl
