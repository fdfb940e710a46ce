"""What a reply says about the length of its list, in any of the usual ways."""

import re
from collections.abc import Iterator
from typing import Any

from connectors.api.pages import Page, search
from connectors.api.settings import Endpoint
from connectors.http.messages import Reply
from syncd.connector import SourceError, field_name

NO_MORE: tuple[object, ...] = (None, "", 0, False, "0", [], {})
_LINK = re.compile(r"<([^<>]*)>([^<]*)")
_IS_NEXT = re.compile(r"""rel\s*=\s*(?:"[^"]*\bnext\b[^"]*"|'?next\b)""", re.IGNORECASE)
_NEXT = re.compile(r"(?:odata_)?next_?(?:page)?_?(?:link|url|uri|token|cursor|href)?|after")
_HAS_MORE = re.compile(r"has_?(?:more|next)(?:_?pages?)?")
_TOTAL = re.compile(r"total_?(?:count|results|records|elements|items|size|entries)?|(?:odata_)?count")
_LEVELS_SEARCHED = 4


def next_in_header(reply: Reply) -> str | None:
    return next((url for url, about in _LINK.findall(reply.headers.get("link", "")) if _IS_NEXT.search(about)), None)


def stated_total(reply: Reply, page: Page, endpoint: Endpoint) -> tuple[str, int]:
    """With where it stands. 0 if there is none."""
    if endpoint.total and endpoint.total != "none":
        place = endpoint.url.partition("?")[0]
        if not str(total := search(endpoint.total, page.data, place)).isdecimal():
            raise SourceError(f"{place}: the reply has no number at {endpoint.total}. Correct `total`.")
        return endpoint.total, int(total)
    if endpoint.total or endpoint.paging == "none":
        return "", 0
    found = [(path, value) for path, name, value in _outside_lists(page.data) if _TOTAL.fullmatch(name)]
    found += [(header, reply.headers.get(header)) for header in ("x-total-count", "x-total")]
    numbers = [(path, int(value)) for path, value in found if re.fullmatch(r"[0-9]{1,12}", str(value))]
    return max(numbers, key=lambda number: number[1], default=("", 0))


def flag_of_more(page: Page) -> str:
    """Where the page says in so many words that another follows."""
    flags = (
        path for path, name, value in _outside_lists(page.data) if _HAS_MORE.fullmatch(name) and value not in NO_MORE
    )
    return next(flags, "")


def sign_of_more(reply: Reply, page: Page, is_first: bool) -> str:
    """Where the last page that was read says that another follows. Some APIs give a cursor on their last page too."""
    for path, name, value in _outside_lists(page.data):
        if is_first and value not in NO_MORE and _NEXT.fullmatch(name):
            return path
    if next_in_header(reply):
        return "Link header"
    return "X-Next-Page header" if reply.headers.get("x-next-page") else flag_of_more(page)


def _outside_lists(data: Any, above: str = "") -> Iterator[tuple[str, str, Any]]:
    """The path, the name and the value of each part of a reply that is no record's."""
    for name, value in data.items() if isinstance(data, dict) and above.count(".") < _LEVELS_SEARCHED else ():
        is_link = isinstance(value, dict) and "href" in value
        yield f"{above}{name}", field_name(name), value["href"] if is_link else value
        yield from _outside_lists(value, f"{above}{name}.")
