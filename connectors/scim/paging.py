"""Reads a list to its end, or fails (RFC 7644 §3.4.2.4, RFC 9865)."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from connectors.http.messages import Refused
from syncd.connector import TargetError, member

Document = dict[str, Any]
Query = dict[str, str | int]
_READINGS = 3
MOST_ITEMS, _MOST_PAGES_IN_VAIN = 10_000_000, 1000
_CANNOT_PAGE = (400, 501)


class IncompleteList(TargetError):
    pass


@dataclass(frozen=True)
class Page:
    items: list[Document]
    total: int | None
    cursor: str | None
    size: int | None = None
    """Its `itemsPerPage`."""

    @classmethod
    def of(cls, data: Any, place: str) -> "Page":
        items, total = member(data, "Resources"), _number(member(data, "totalResults"))
        is_list = items is not None or total is not None or "ListResponse" in str(member(data, "schemas"))
        if not is_list or not isinstance(items or [], list) or not all(isinstance(item, dict) for item in items or ()):
            raise IncompleteList(f"{place}: the reply is not a SCIM list. Check the target's `url` and `dialect`.")
        size = _number(member(data, "itemsPerPage"))
        return cls(items or [], total, member(data, "nextCursor") or None, size)


def _number(value: object) -> int | None:
    return int(str(value)) if str(value).isdecimal() else None


class Listing:
    """Asks for its first page at once, so that the caller can weigh the cost of the rest."""

    def __init__(
        self,
        get: Callable[[Query], Any],
        place: str,
        size: int,
        cursors: bool,
        key: str = "id",
        exact_totals: bool = False,
    ) -> None:
        self._exact_totals = exact_totals
        self._get, self._place, self._size, self._cursors, self._key = get, place, size, cursors, key
        self._pages_in_vain = 0
        self.first = self._page({"cursor": ""} if cursors else {"startIndex": 1})

    @property
    def pages_left(self) -> float:
        first = self.first
        if first.total is None:
            return float("inf") if first.cursor or (first.items and not self._cursors) else 0
        return max(0, first.total - len(first.items)) / max(1, len(first.items))

    def _page(self, position: Query) -> Page:
        self._pages_in_vain += 1
        if self._pages_in_vain > _MOST_PAGES_IN_VAIN:
            raise self._endless()
        return Page.of(self._get({**position, "count": self._size}), self._place)

    def _came_to(self, items: int) -> None:
        """After a page that has brought the reading further."""
        self._pages_in_vain = 0
        if items > MOST_ITEMS:
            raise self._endless()

    def _endless(self) -> IncompleteList:
        return IncompleteList(
            f"{self._place}: the list does not end. The limit is {MOST_ITEMS:,} items, or {_MOST_PAGES_IN_VAIN:,} "
            "pages in a row with nothing new. Check the server, or set `quirks.paging`."
        )

    def _id(self, item: Document) -> str:
        if (found := member(item, self._key)) is None:
            raise IncompleteList(f"{self._place}: an item of the list has no {self._key}.")
        return str(found)

    def __iter__(self) -> Iterator[Document]:
        seen: set[str] = set()
        page = self.first
        for _ in range(_READINGS):
            this_time: set[str] = set()
            repeats: dict[str, int] = {}
            for current in self._by_cursor(page) if self._cursors or page.cursor else self._by_index(page, this_time):
                ids = [self._id(item) for item in current.items]
                if len(set(ids)) < len(ids):
                    # A server that joins tables may list one resource twice, and count it twice.
                    repeats |= {id_: times - 1 for id_, times in Counter(ids).items() if times > 1}
                if not this_time.issuperset(ids):
                    self._came_to(len(this_time))
                for id_, item in zip(ids, current.items, strict=True):
                    this_time.add(id_)
                    if id_ not in seen:
                        seen.add(id_)
                        yield item
            if current.total is None or len(this_time) + sum(repeats.values()) >= current.total:
                return
            page = self._page({"cursor": ""} if self._cursors else {"startIndex": 1})
        raise IncompleteList(
            f"{self._place}: the server announces {current.total:,} and lists {len(this_time):,}, so the list is "
            "not complete. If its pages are not stable, set `quirks.sort_by` or `quirks.paging`."
        )

    def _by_cursor(self, page: Page) -> Iterator[Page]:
        used = set()
        yield page
        while page.cursor:
            if page.cursor in used:
                raise IncompleteList(f"{self._place}: the server's cursor leads back to an earlier page.")
            used.add(page.cursor)
            page = self._page({"cursor": page.cursor})
            yield page

    def _by_index(self, page: Page, seen: set[str]) -> Iterator[Page]:
        """Each page starts with the last one's final item. If it does not, deletions have moved the list."""
        start = 1
        while True:
            known = len(seen)
            yield page
            end = start + len(page.items)
            # Some servers give the size of the page as the total, so a page that is all there is must prove it.
            may_be_one_of_many = page.total == len(page.items) and len(page.items) > 1 and len(seen) > known
            is_last = page.total is not None and end > page.total
            if not page.items or (is_last and (self._exact_totals or not may_be_one_of_many)):
                return
            if len(seen) == known and (len(page.items) > 1 or page.total is None):
                if page.total is None and len(page.items) >= self._size:
                    raise IncompleteList(f"{self._place}: the server gives the same page again. Set `quirks.paging`.")
                return
            overlap = int(len(page.items) > 1)
            start, stride = end - overlap, len(page.items) - overlap
            try:
                page = self._page({"startIndex": start})
            except Refused as error:
                # A server that cannot page at all has given what it has.
                if is_last and error.reply.status in _CANNOT_PAGE:
                    return
                raise
            while overlap and start > 1 and not (page.items and self._id(page.items[0]) in seen):
                start = max(1, start - stride)
                page = self._page({"startIndex": start})


class SparseListing(Listing):
    """For a server that cuts a page first, and then leaves items out of it. Its total counts those too."""

    @property
    def pages_left(self) -> float:
        return max(0, (self.first.total or 0) - self._stride(self.first)) / self._stride(self.first)

    def _stride(self, page: Page) -> int:
        return min(self._size, page.size or self._size)

    def __iter__(self) -> Iterator[Document]:
        seen: set[str] = set()
        page, start = self.first, 1
        while True:
            for item in page.items:
                if (id_ := self._id(item)) not in seen:
                    seen.add(id_)
                    yield item
            total, start = self._total(page), start + self._stride(page)
            if start > total:
                return
            self._came_to(start)
            page = self._page({"startIndex": start})
            while (deleted := total - self._total(page)) > 0:
                # The rest of the list has moved up by as many.
                total, start = self._total(page), max(1, start - deleted)
                page = self._page({"startIndex": start})

    def _total(self, page: Page) -> int:
        if page.total is None:
            raise IncompleteList(f"{self._place}: the list has no total, so its end cannot be found. Check `dialect`.")
        return page.total
