"""Keeps secrets out of whatever syncd prints, logs or stores."""

import json
from collections.abc import Iterable
from threading import Lock
from urllib.parse import quote

MASK = "********"
# Masking a very short secret would garble every message and so give the secret away.
_SHORTEST = 5
# A daemon fetches tokens for years; the oldest have long expired.
_MOST = 500

_known: dict[str, None] = {}
_lock = Lock()


def remember_secret(secret: str) -> str:
    """Has `secret` masked in every later message. Returns it."""
    with _lock:
        _known.pop(secret, None)
        _known[secret] = None
        if len(_known) > _MOST:
            del _known[next(iter(_known))]
    return secret


def scrub(text: str, also: Iterable[str] = ()) -> str:
    """Masks the known secrets, in the spellings in which a server may echo them."""
    with _lock:
        secrets = [secret for secret in _known if len(secret) >= _SHORTEST]
    for secret in sorted(filter(None, [*secrets, *also]), key=len, reverse=True):
        for spelling in (secret, json.dumps(secret)[1:-1], quote(secret, safe="")):
            text = text.replace(spelling, MASK)
    return text
