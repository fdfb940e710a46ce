"""Whether a directory marks an account as disabled or expired."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from connectors.ldap.entries import Attributes, label_of

_DAY = 86400
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600
_LOCKED_FOR_GOOD = b"000001010000Z"
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,](\d+))?(?:Z|([+-])(\d\d)(\d\d)?)")


def parse_time(value: bytes) -> float:
    """GeneralizedTime (RFC 4517 §3.3.13) as Unix time."""
    found = _TIME.fullmatch(value.decode())
    if not found:
        raise ValueError(value)
    year, month, day, hour, minute, second, fraction, sign, zone_hours, zone_minutes = found.groups("")
    midnight = datetime(max(int(year), 1), int(month), int(day), tzinfo=UTC).timestamp()
    clock = int(hour) * 3600 + int(minute or 0) * 60 + int(second or 0)
    last_unit = 1 if second else 60 if minute else 3600
    offset = int(f"{sign}1") * (int(zone_hours or 0) * 3600 + int(zone_minutes or 0) * 60)
    return midnight + clock + float(f"0.{fraction}") * last_unit - offset


def _is_true(value: bytes, _now: float) -> bool:
    return value.lower() == b"true"


def _has_passed(value: bytes, now: float) -> bool:
    return parse_time(value) <= now


def _ticks_have_passed(value: bytes, now: float) -> bool:
    # 0 means never, and so does 2**63 - 1, which is in the year 30828.
    return int(value) > 0 and int(value) // 10**7 - _SECONDS_FROM_1601_TO_1970 <= now


MARKERS: dict[str, Callable[[bytes, float], bool]] = {
    "userAccountControl": lambda value, _: bool(int(value) & 2),
    "accountExpires": _ticks_have_passed,
    "msDS-UserAccountDisabled": _is_true,
    "nsAccountLock": _is_true,
    "krbPrincipalExpiration": _has_passed,
    # Any other value is a lock-out after wrong passwords, which anyone can cause and which may lapse.
    "pwdAccountLockedTime": lambda value, _: value == _LOCKED_FOR_GOOD,
    "pwdStartTime": lambda value, now: not _has_passed(value, now),
    "pwdEndTime": _has_passed,
    "shadowExpire": lambda value, now: 0 < int(value) * _DAY <= now,
}
"""For each attribute, whether a value shuts the account at a given Unix time."""
_BY_LABEL = {label_of(name): (name, shuts) for name, shuts in MARKERS.items()}
MARKER_LABELS = frozenset(_BY_LABEL)


def is_active(attributes: Attributes, now: float) -> bool:
    """Raises ValueError if that turns on a value that makes no sense."""
    fault = None
    for label in attributes:
        if label in _BY_LABEL:
            name, shuts = _BY_LABEL[label]
            for value in attributes[label]:
                try:
                    if value and shuts(value.strip(), now):
                        return False
                except ValueError:
                    fault = f"its {name} is {value[:40].decode(errors='replace')!r}"
    if fault:
        raise ValueError(f"{fault}, which does not tell whether it is active. Correct the value.")
    return True
