"""One row for each way in which a shown value can stand to the one that was meant."""

import pytest

from syncd.core.evidence import Earlier, Evidence, evidence

MADE, RESPELLED, IGNORED, ABSENT = Evidence
PHONE = 'phoneNumbers[type eq "work"].value'


def was(value, shown=None):
    return Earlier(value, shown or value)


def items(*values):
    return [{"value": value} for value in values]


CASES = {
    "the value": ("title", "Chef", "Chef", was("Cook"), MADE),
    "no value": ("title", "Chef", None, was("Cook"), ABSENT),
    "the old value": ("title", "Chef", "Cook", was("Cook"), IGNORED),
    "the old value, with which the new one starts": (
        "title",
        "Engineering Lead",
        "Engineering",
        was("Engineering"),
        IGNORED,
    ),
    "the old value in the server's spelling": ("title", "Chef", "COOK", was("Cook", "COOK"), IGNORED),
    "a value that was to go": ("title", None, "Cook", was("Cook"), IGNORED),
    "a third value": ("timezone", "Asia/Calcutta", "Asia/Kolkata", was("UTC"), RESPELLED),
    "a third login": ("userName", "anna", "zed", was("ann"), IGNORED),
    "the old login, which differs by a sign": ("userName", "johann", "jo.hann", was("jo.hann"), IGNORED),
    "the old value, which was only lowered": ("title", "admin assistant", "admin", was("Admin", "admin"), IGNORED),
    "the old role, which differs by a sign": ("roles", items("repo"), items("repo:*"), was(items("repo:*")), IGNORED),
    "one of two like roles": ("roles", items("t-1"), items("t+1", "t-1"), was(items("t+1", "t-1")), IGNORED),
    "a role that another implies": ("roles", items("admin"), items("admin", "pay"), was(items("user")), RESPELLED),
    "a default role": ("roles", None, items("member"), was(items("admin")), RESPELLED),
    "a role with a prefix": ("roles", items("clerk"), items("ROLE_clerk"), None, RESPELLED),
    "the old role with its prefix": (
        "roles",
        items("b"),
        items("ROLE_a", "ROLE_b"),
        was(items("a"), items("ROLE_a")),
        IGNORED,
    ),
    "the old address as an alias": ("emails", items("b@x"), items("a@x", "b@x"), was(items("a@x")), RESPELLED),
    "an address that was to go": ("emails", items("a@x"), items("a@x", "b@x"), was(items("a@x", "b@x")), IGNORED),
    "a third value, where the server makes its own": ("displayName", "B", "Y", was("A", "X"), RESPELLED),
    "a default for a value that went": ("locale", None, "en", was("de"), RESPELLED),
    "any value on a new resource": ("displayName", "A", "X", None, RESPELLED),
    "other signs, on an account that was found": (
        "userName",
        "zoë+x",
        "zoe_x",
        Earlier("zoe_x", "zoe_x", True),
        RESPELLED,
    ),
    "a number with its prefix": (PHONE, "+49 (0)30 1234567", "+49301234567", was("+49301234567"), RESPELLED),
    "a number that has gained a digit": ("title", "11234567", "1234567", was("1234567"), IGNORED),
    "cut short": ("title", "Head of the Kitchen", "Head of the", was("Cook"), RESPELLED),
    "cut as before": ("title", "Head of the Bar", "Head of the", was("Head of the Kitchen", "Head of the"), RESPELLED),
    "a default role on a new resource": ("roles[primary eq true].value", "viewer", "editor", None, IGNORED),
    "a longer role on a new resource": ("roles[primary eq true].value", "admin", "super_admin", None, IGNORED),
    "a default type on a new resource": ("userType", "Guest", "Member", None, IGNORED),
    "active on a new resource": ("active", False, True, None, IGNORED),
    "the old role": ("roles", items("user"), items("admin"), was(items("admin")), IGNORED),
    "the old role beside the new": ("roles", items("user"), items("admin", "user"), was(items("admin")), IGNORED),
    "a role that was to go": ("roles", None, items("admin"), was(items("admin")), IGNORED),
    "a role too few on a new resource": ("roles", items("a", "b"), items("a"), None, IGNORED),
    "the server's own role": ("roles", items("b"), items("all", "b"), was(items("a"), items("a", "all")), RESPELLED),
    "one address of two": ("emails", items("a@x", "b@x"), items("a@x"), None, RESPELLED),
    "an address that was to be added": ("emails", items("a@x", "b@x"), items("a@x"), was(items("a@x")), IGNORED),
}


@pytest.mark.parametrize(("path", "meant", "shown", "earlier", "expected"), CASES.values(), ids=CASES)
def test_the_evidence(path, meant, shown, earlier, expected):
    assert evidence(path, meant, shown, earlier) is expected
