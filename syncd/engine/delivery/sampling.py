"""Which writes are read back when their reply shows nothing."""

from collections import Counter
from collections.abc import Iterable
from threading import Lock

SAMPLE = 50
"""Of each sort of write, a run reads back until it has seen this many made."""
SAMPLE_OF_REMOVALS = 1000

Sort = tuple[str, ...]


class Sampling:
    """One run's. Once a write was seen to go wrong, all others of its sort are read."""

    def __init__(self, is_repair: bool = False) -> None:
        self.unread = 0
        self.unconfirmed: list[str] = []
        """The removals of members that the target accepted, and has no way to show."""
        self.unlike: list[str] = []
        """The writes after which the target shows a value that may be its own spelling, or may be wrong."""
        self.notices: set[str] = set()
        self.is_repair = is_repair
        """A repair reads everything back, and takes the target's lists at their word."""
        self._seen: Counter[Sort] = Counter()
        self._distrusted: set[Sort] = set()
        self._lock = Lock()

    def wants(self, sort: Sort, size: int = SAMPLE) -> bool:
        return self.is_repair or self._seen[sort] < size or sort in self._distrusted

    def saw(self, sorts: Iterable[Sort]) -> None:
        with self._lock:
            self._seen.update(sorts)

    def distrust(self, sorts: Iterable[Sort]) -> None:
        self._distrusted.update(sorts)

    def skip(self, writes: int) -> None:
        with self._lock:
            self.unread += writes
