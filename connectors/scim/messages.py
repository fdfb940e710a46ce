"""Requests and replies as values, and the words for a refusal."""

import html
import re
from collections.abc import Mapping
from http.client import responses
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from syncd.connector import TargetError, member, scrub

ORACLE_ERROR = "urn:ietf:params:scim:api:oracle:idcs:extension:messages:Error"
_LONGEST_DETAIL = 600
# Oracle sends these with an error, and they say nothing about it.
_IDLE_DATA = frozenset({"csr", "tenantName", "id", "locale", "preferredLanguage", "timezone"})


class Request(NamedTuple):
    method: str
    path: str
    """Below the base URL, already quoted."""
    body: Any = None
    query: Mapping[str, str | int] = {}
    headers: Mapping[str, str] = {}
    repeatable: bool = True
    """False where a second arrival would do more than the first."""
    base: str | None = None
    """Another base on the same origin."""
    optional: bool = False
    """A 401 is an answer like any other, since the server need not offer this."""
    unique: bool = False
    """The server would refuse a second arrival, as it does a second user of one name."""

    def __str__(self) -> str:
        return f"{self.method} {self.path}"


class Reply(NamedTuple):
    request: str
    status: int
    data: Any = None
    """The body as JSON; None if it is none."""
    text: str = ""
    """The start of a body that is not JSON."""
    headers: Mapping[str, str] = {}
    attempts: int = 1
    ecid: str | None = None
    rid: str | None = None

    @property
    def ok(self) -> bool:
        # A sign-in page in place of the server's answer is no success, whatever its status.
        return 200 <= self.status < 300 and not self.text.lstrip().startswith("<")

    @property
    def scim_type(self) -> str | None:
        return str(member(self.data, "scimType") or "") or None

    def __str__(self) -> str:
        ids = ", ".join(f"{name} {value}" for name, value in (("ECID", self.ecid), ("RID", self.rid)) if value)
        status = f"{self.status} {responses.get(self.status, '')}".strip()
        words = " ".join("".join(c if c.isprintable() else " " for c in scrub(self._detail())).split())
        words = words[:_LONGEST_DETAIL].rstrip(".:")
        return f"{self.request}: {status}{': ' if words else ''}{words}{f' ({ids})' if ids else ''}."

    def _detail(self) -> str:
        if 300 <= self.status < 400:
            place = self.headers.get("location", "elsewhere").partition("?")[0]
            return f"it redirects to {place}, and credentials go only to the configured URL. Correct `url`"
        if self.text.lstrip().startswith("<"):
            return f"a web page, not SCIM: {_page_text(self.text)}"
        if not isinstance(self.data, dict):
            return self.text
        named = [member(self.data, name) for name in ("scimType", "error", "detail", "error_description", "message")]
        extension = member(self.data, ORACLE_ERROR)
        words = ": ".join(str(part) for part in named if part)
        if message_id := member(extension, "messageId"):
            words += f" [{message_id}]"
        if isinstance(extra := member(extension, "additionalData"), dict):
            words += "".join(f" {name}={value}" for name, value in extra.items() if name not in _IDLE_DATA)
        return words


def _page_text(page: str) -> str:
    page = re.sub(r"(?is)<(script|style)\b.*?(</\1>|$)", " ", page)
    lines = (html.unescape(line).strip() for line in re.split(r"<[^>]*>?", page))
    return " / ".join(dict.fromkeys(filter(None, lines)))[:200]


class Refused(TargetError):
    """The server answered, and not with success."""

    def __init__(self, reply: Reply, advice: str = "") -> None:
        super().__init__(f"{reply} {advice}".strip())
        self.reply = reply


class Unanswered(TargetError):
    """There is no answer to go by."""

    def __init__(self, message: str, *, sent: bool, fatal: bool, attempts: int = 0, reply: Reply | None = None) -> None:
        super().__init__(message)
        self.sent = sent
        """The server may have carried the request out."""
        self.fatal = fatal
        self.attempts = attempts
        self.reply = reply


class Impossible(TargetError):
    """A change that this server cannot make, or accepted and did not make."""

    def __init__(self, message: str, partly: bool = False) -> None:
        super().__init__(message)
        self.partly = partly


def last_step(location: object) -> str:
    """The id at the end of a URL."""
    return unquote(str(location or "").partition("?")[0].rstrip("/").rpartition("/")[2])


def segment(resource_id: str) -> str:
    """An id as one step of a path."""
    if resource_id in ("", ".", ".."):
        raise Impossible(f"the id '{resource_id}' cannot stand in a URL.")
    return quote(resource_id, safe="")
