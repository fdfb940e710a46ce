"""The typing errors in a URL that Apprise passes over without a word. No part of the URL is quoted."""

import re
from difflib import get_close_matches
from typing import TYPE_CHECKING
from urllib.parse import unquote

if TYPE_CHECKING:
    from apprise import NotifyBase

# Apprise reads these although its services do not list them.
_UNLISTED = {"user", "pass", "password", "port", "host", "name"}
_LOOKS_LIKE_AN_ADDRESS = re.compile(r"@|\w\.\w+\.\w\w")


def typos(url: str, service: "NotifyBase") -> list[str]:
    from apprise.plugins.email.base import NotifyEmail

    if not isinstance(service, NotifyEmail):
        return []
    parameters = re.findall(r"[?&](\w+)=([^&]*)", url.lower())
    known = {*service.template_args, *_UNLISTED}
    unknown = (name for name, _ in parameters if name not in known)
    meant = filter(None, ("` or `".join(get_close_matches(name, known, n=2)) for name in unknown))
    lists = [(f"`{name}`", text) for name, text in parameters if name in ("to", "cc", "bcc")]
    path = NotifyEmail.parse_url(url)["fullpath"]  # type: ignore[no-untyped-call]
    lists.append(("the path", (path or "").replace("/", ",")))
    kept = {address.lower() for address in (*(one for _, one in service.targets), *service.cc, *service.bcc)}
    return [f"a parameter looks like a misspelt `{name}`." for name in meant] + [
        f"address {position} of {place} gets no mail."
        for place, text in lists
        for position, address in enumerate(_addresses(unquote(text)), 1)
        if address.lower().rstrip(".") not in kept
    ]


def _addresses(text: str) -> list[str]:
    """Without the names that may stand before them."""
    found = []
    for entry in re.split(r"[,;]", re.sub(r'"[^"]*"', "", text)):
        words = entry.rpartition("<")[2].strip("> ").rpartition(":")[2].split()
        found += [*filter(_LOOKS_LIKE_AN_ADDRESS.search, words[:-1]), *words[-1:]]
    return found
