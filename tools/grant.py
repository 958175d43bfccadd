#!/usr/bin/env python3
"""Make a SCRAM user for each row of the table of ACLs in docs/security.md, with just what that row allows.

usage: grant.py BROKERS PREFIX PASSWORD
"""

import re
import sys
from pathlib import Path

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialAlteration,
    UserScramCredentialUpsertion,
)

MANUAL = Path(__file__).resolve().parent.parent / "docs" / "security.md"
COLUMNS = [
    (ResourceType.TOPIC, AclOperation.READ),
    (ResourceType.TOPIC, AclOperation.WRITE),
    (ResourceType.GROUP, AclOperation.READ),
    (ResourceType.TRANSACTIONAL_ID, AclOperation.WRITE),
]
EVERYONE = [
    (ResourceType.TOPIC, AclOperation.DESCRIBE, "*"),
    (ResourceType.GROUP, AclOperation.DESCRIBE, "*"),
    (ResourceType.TOPIC, AclOperation.DESCRIBE_CONFIGS, "*"),
    (ResourceType.TOPIC, AclOperation.READ, "control"),
    (ResourceType.TOPIC, AclOperation.WRITE, "control"),
]


def main(brokers: str, prefix: str, password: str) -> None:
    users: list[UserScramCredentialAlteration] = []
    bindings = []
    for row in MANUAL.read_text().partition("\n## ACLs\n")[2].splitlines():
        if not row.startswith("| `"):
            continue
        (user,), *cells = (re.findall("`(.+?)`", cell) for cell in row.strip("|").split("|"))
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        users.append(UserScramCredentialUpsertion(user, scram, password.encode()))
        own = [(*column, name) for column, names in zip(COLUMNS, cells, strict=True) for name in names]
        for kind, operation, name in EVERYONE + own:
            pattern = ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL
            resource = prefix + name.rstrip("*")
            bindings.append(
                AclBinding(kind, resource, pattern, f"User:{user}", "*", operation, AclPermissionType.ALLOW)
            )
    admin = AdminClient({"bootstrap.servers": brokers})
    for answer in admin.create_acls(bindings).values():
        answer.result()
    for answer in admin.alter_user_scram_credentials(users).values():
        answer.result()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
