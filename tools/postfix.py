#!/usr/bin/env python3
"""Run a private Postfix on loopback with the snippets in deploy/postfix, until standard input closes. Needs root.

usage: postfix.py DIR plain|content-filter|milter|policy|shadow PORT NEXT_HOP_PORT DOOR_PORT SINK_PORT [SETTING...]

It takes mail for example.org on PORT, where ann@example.org can sign in with the password "secret", and relays it to
SINK_PORT. It prints a line when it is ready, and logs to syslog.

A SETTING is a line that the site's main.cf has already, or SERVICE/TYPE/NAME=VALUE for master.cf, where NEXT_HOP
stands for the service and type that take filtered mail.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

SNIPPETS = Path(__file__).resolve().parent.parent / "deploy" / "postfix"
SERVICES = """pickup unix n - n 1 1 pickup
cleanup unix n - n - 0 cleanup
qmgr unix n - n 1 1 qmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n - 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
retry unix - - n - - error
error unix - - n - - error
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
tlsmgr unix - - n 1000 1 tlsmgr
"""
MAIN = """compatibility_level = 3.6
queue_directory = {home}/queue
data_directory = {home}/data
syslog_name = siftline-test
myhostname = mx.example.org
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
mydestination =
relay_domains = example.org
default_transport = smtp:[127.0.0.1]:{sink}
relay_transport = $default_transport
alias_maps =
smtp_dns_support_level = disabled
lmtp_dns_support_level = disabled
smtpd_peername_lookup = no
smtpd_authorized_xclient_hosts = 127.0.0.0/8
smtpd_error_sleep_time = 0
local_header_rewrite_clients =
in_flow_delay = 0
queue_run_delay = 1s
minimal_backoff_time = 1s
maximal_backoff_time = 1s
smtpd_sasl_auth_enable = yes
smtpd_sasl_local_domain = example.org
cyrus_sasl_config_path = {home}/sasl
"""


def install(home: Path, kind: str, next_hop: str, door: str) -> None:
    """Run the manual's command on a copy that has the test's ports, and again to see that nothing changes."""
    copy = Path(shutil.copytree(SNIPPETS, home / "deploy"))
    for path in copy.glob("*.cf"):
        with_door = re.sub(":(10023|11332|11432|10040)", f":{door}", path.read_text())
        path.write_text(with_door.replace(":10025", f":{next_hop}"))
    subprocess.run([copy / "install", kind, home], check=True, stdout=subprocess.DEVNULL)
    if changes := subprocess.run([copy / "install", kind, home], check=True, stdout=subprocess.PIPE).stdout:
        sys.exit(f"a second run made changes: {changes.decode()}")


def main(home: Path, kind: str, ports: list[str], settings: list[str]) -> None:
    port, next_hop, door, sink = ports
    of_services = [setting for setting in settings if "/" in setting.partition("=")[0]]
    of_site = "".join(f"{setting}\n" for setting in settings if setting not in of_services)
    for folder in ("queue", "data", "sasl"):
        (home / folder).mkdir(parents=True)
    home.chmod(0o755)
    shutil.chown(home / "data", "postfix")
    (home / "main.cf").write_text(MAIN.format(home=home, sink=sink) + of_site)
    (home / "master.cf").write_text(f"127.0.0.1:{port} inet n - n - - smtpd\n" + SERVICES)
    if kind != "plain":
        install(home, kind, next_hop, door)
    for setting in of_services:
        setting = setting.replace("NEXT_HOP", f"127.0.0.1:{next_hop}/inet")
        subprocess.run(
            ["/usr/sbin/postconf", "-c", home, "-P" if "/command=" not in setting else "-F", setting], check=True
        )
    # Postfix waits for a configuration that has only just changed.
    for name in ("main.cf", "master.cf"):
        os.utime(home / name, (0, 0))
    users = home / "sasl" / "users"
    (home / "sasl" / "smtpd.conf").write_text(f"pwcheck_method: auxprop\nmech_list: PLAIN\nsasldb_path: {users}\n")
    subprocess.run(
        ["/usr/sbin/saslpasswd2", "-p", "-f", users, "-u", "example.org", "ann"], input=b"secret", check=True
    )
    users.chmod(0o644)
    postfix = ["/usr/sbin/postfix", "-c", str(home)]
    subprocess.run([*postfix, "start"], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, check=True)
    try:
        print("ready", flush=True)
        sys.stdin.read()
    finally:
        subprocess.run([*postfix, "stop"])
        shutil.rmtree(home / "queue", ignore_errors=True)


if __name__ == "__main__":
    if len(sys.argv) < 7:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:7], sys.argv[7:])
