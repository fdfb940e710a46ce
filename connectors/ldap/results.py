"""What a server's result codes and referrals mean for a read, in words that name the mend."""

import re
from urllib.parse import unquote

from connectors.ldap.dn import normal_dn
from connectors.ldap.messages import Result
from syncd.connector import SourceError

INVALID_CREDENTIALS = 49
BASE_OUT_OF_REACH = frozenset({10, 32, 34, 50})

_ENCRYPT = "Use an ldaps:// URL, or set start_tls: true."
_RIGHTS = "Set bind_dn and password to an account that may read it."
_MEANINGS = {
    1: ("operations error", _RIGHTS),
    3: ("time limit exceeded", "Raise the server's time limit for this account, or narrow the search."),
    4: (
        "size limit exceeded",
        'Lift the server\'s limit for this account. In OpenLDAP: limits dn.exact="<bind_dn>" size.prtotal=unlimited',
    ),
    8: ("it demands an encrypted connection", _ENCRYPT),
    10: ("the base lies on another server", "Check base, or set url to that server."),
    11: (
        "administrative limit exceeded",
        "Lower page_size, or raise the account's limit (389 Directory Server: nsLookThroughLimit).",
    ),
    13: ("it demands an encrypted connection", _ENCRYPT),
    32: ("no such entry", "Check base, and that the bind account may read it."),
    34: ("invalid DN", "Check base and bind_dn."),
    48: ("this kind of bind is not allowed", _RIGHTS),
    INVALID_CREDENTIALS: ("invalid credentials", "Check bind_dn and password."),
    50: ("insufficient access", _RIGHTS),
    51: ("it is busy", "Try again later."),
    52: ("it is unavailable", "Try again later."),
}
# Active Directory gives code 49 for all of these, and tells them apart in its text.
_ACCOUNT_STATES = {
    "532": "the password has expired",
    "533": "the account is disabled",
    "701": "the account has expired",
    "773": "the password must be changed",
    "775": "the account is locked out",
}
_WITHOUT_USERS = re.compile(r"(?:(?:cn=schema,)?cn=configuration|dc=domaindnszones|dc=forestdnszones)(?:,dc=[^,]+)+")


def explain(result: Result) -> str:
    cause, mend = _MEANINGS.get(result.code, ("the server refused", "See the server's log."))
    state = re.search(r"\bdata (\w+)", result.text)
    if result.code == INVALID_CREDENTIALS and state and state[1] in _ACCOUNT_STATES:
        cause, mend = _ACCOUNT_STATES[state[1]], "Restore the bind account in the directory."
    said = " ".join("".join(c if c.isprintable() else " " for c in result.text[:300]).split())
    details = ", ".join(filter(None, [f"code {result.code}", said, *result.referrals[:3]]))
    return f"{cause} ({details}). {mend}"


def referred_dn(url: str) -> str:
    return normal_dn(unquote(url.partition("://")[2].partition("/")[2].partition("?")[0]))


def refuse_reference(urls: list[str], place: str) -> None:
    """A continuation reference (RFC 4511 §4.5.3) names a subtree that was not searched."""
    if not urls or not all(_WITHOUT_USERS.fullmatch(referred_dn(url)) for url in urls):
        raise SourceError(
            f"{place} is incomplete: a part of the tree lies at {' '.join(urls[:3]) or 'another server'}, "
            "and syncd follows no referral. Narrow base, read a global catalog (port 3269), or set "
            "skip_referrals: true to go on without that part."
        )
