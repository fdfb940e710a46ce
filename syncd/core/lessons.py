"""What syncd has found out about one target, by resource type. The state keeps it from run to run."""

from collections.abc import Iterable
from enum import StrEnum
from threading import Lock
from typing import NamedTuple

from syncd.core.writes import Op

_ATTRIBUTE, _MEMO, _FALSE = "attribute ", "memo ", "a false "
_LEFT_OUT = "is left out"
MEMBERS = "members"
FORM_TOPICS = (Op.UPDATE, Op.ADD_MEMBER, Op.REMOVE_MEMBER)


class Keeping(StrEnum):
    """What a target does with an attribute."""

    UNKNOWN = ""
    KEPT = "kept"
    """It has been seen on some resource."""
    NOT_KEPT = "not kept"
    """It is accepted and dropped. New resources still carry it, so syncd notices when that changes."""
    REFUSED = "refused"
    """The server does not know it, and refuses a request that has it."""
    UNSHOWN = "never shown"
    """The server may keep it out of sight, so its changes are sent."""
    DERIVED = "derived"
    """The server makes its own from other attributes."""


_KEEPINGS = {keeping.value: keeping for keeping in Keeping}
_SHOWN = (Keeping.KEPT, Keeping.DERIVED)
_UNSEEN = frozenset(Keeping) - {Keeping.UNKNOWN, Keeping.KEPT}


class Lesson(NamedTuple):
    type: str
    topic: str
    value: str
    """Empty for one that is forgotten."""


class Lessons:
    """Safe to use from many threads."""

    def __init__(self, stored: Iterable[Lesson] = ()) -> None:
        self._values = {(lesson.type, lesson.topic): lesson.value for lesson in stored}
        self._news: dict[tuple[str, str], str] = {}
        self._unseen: dict[tuple[str, tuple[str, ...]], dict[str, Keeping]] = {}
        """The answers since the last lesson. Every write asks."""
        self._lock = Lock()

    def get(self, type_: str, topic: str) -> str:
        return self._values.get((type_, topic), "")

    def learn(self, type_: str, topic: str, value: str) -> None:
        if self.get(type_, topic) != value:
            with self._lock:
                self._values[type_, topic] = self._news[type_, topic] = value
                self._unseen = {}

    def forget(self, type_: str, topic: str) -> None:
        self.learn(type_, topic, "")

    def memo(self, type_: str, resource_id: str) -> str:
        return self.get(type_, _MEMO + resource_id)

    def ids_with_memos(self, type_: str) -> list[str]:
        with self._lock:
            topics = [topic for (of, topic), value in self._values.items() if of == type_ and value]
        return [topic.removeprefix(_MEMO) for topic in topics if topic.startswith(_MEMO)]

    def keep_memo(self, type_: str, resource_id: str, text: str) -> None:
        """What a target needs to finish a write of several requests after a crash. An empty text drops it."""
        self.learn(type_, _MEMO + resource_id, text)

    def keeping(self, type_: str, path: str) -> Keeping:
        return _KEEPINGS[self._values.get((type_, _ATTRIBUTE + path), "")]

    def learn_keeping(self, type_: str, path: str, keeping: Keeping) -> None:
        self.learn(type_, _ATTRIBUTE + path, keeping.value)

    def leaves_out_false(self, type_: str, path: str) -> bool:
        return self.get(type_, _FALSE + path) == _LEFT_OUT

    def learn_that_false_is_left_out(self, type_: str, path: str) -> None:
        self.learn(type_, _FALSE + path, _LEFT_OUT)

    def saw(self, type_: str, path: str) -> None:
        """The target has shown a value there."""
        if self.keeping(type_, path) not in _SHOWN:
            self.learn_keeping(type_, path, Keeping.KEPT)

    def unseen(self, type_: str, paths: Iterable[str]) -> dict[str, Keeping]:
        """Those of the paths that the target is known not to show."""
        answers, paths = self._unseen, tuple(paths)
        if (unseen := answers.get((type_, paths))) is None:
            unseen = {path: keeping for path in paths if (keeping := self.keeping(type_, path)) in _UNSEEN}
            answers[type_, paths] = unseen
        return unseen.copy()

    def about_operations(self) -> list[Lesson]:
        with self._lock:
            lessons = [Lesson(*subject, value) for subject, value in sorted(self._values.items()) if value]
        return [lesson for lesson in lessons if not lesson.topic.startswith((_ATTRIBUTE, _MEMO))]

    def take_news(self) -> list[Lesson]:
        """What has changed since the last call."""
        with self._lock:
            news, self._news = self._news, {}
        return [Lesson(*subject, value) for subject, value in sorted(news.items())]
