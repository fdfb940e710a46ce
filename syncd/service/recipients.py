"""Which of one URL's recipients have taken an alert, such as the addresses of a mail or the channels of a chat."""

from collections import Counter
from collections.abc import Set
from hashlib import sha256
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apprise import NotifyBase
    from apprise.plugins.email.base import NotifyEmail


class Recipients:
    """Apprise's services ask before each recipient and tell of each success, but it remembers only within one call."""

    def __init__(self, service: "NotifyBase", url: str, skipped: Set[str]) -> None:
        from apprise.plugins.email.base import NotifyEmail

        # Some services know a recipient only by position, which means another one once the URL has changed.
        self._scope, self._skipped = url, skipped
        if isinstance(service, NotifyEmail):
            self._scope = "mail"
            _address_copies_directly(service)
        self._is_delivered, self._mark_delivered = service.is_delivered, service.mark_delivered
        self._missing: Counter[str] = Counter()
        """For each, how many pieces of the alert it has not taken. A long one may be split."""
        service.is_delivered = self._has_it  # type: ignore[method-assign]
        service.mark_delivered = self._took_it  # type: ignore[method-assign]

    @property
    def reached(self) -> set[str]:
        """As checksums, since a recipient may be a token."""
        return {mark for mark, pieces in list(self._missing.items()) if pieces <= 0}

    def _has_it(self, key: object, per_message: bool = False) -> bool:
        if self._is_delivered(key, per_message):
            return True
        if mark := self._mark(key, per_message):
            if mark in self._skipped:
                return True
            self._missing[mark] += 1
        return False

    def _took_it(self, key: object, per_message: bool = False) -> None:
        self._mark_delivered(key, per_message)
        if mark := self._mark(key, per_message):
            self._missing[mark] -= 1

    def _mark(self, key: object, per_message: bool) -> str | None:
        """None for Apprise's other keys: an upload, or the bare object that stands for a whole piece."""
        if per_message or type(key) is object:
            return None
        return sha256(repr((self._scope, key)).encode()).hexdigest()[:6]


def _address_copies_directly(mail: "NotifyEmail") -> None:
    """In a shared envelope, one refused address would count as a failure for all, although they got the mail."""
    others = sorted((mail.cc | mail.bcc) - {address for _, address in mail.targets})
    mail.targets += [(mail.names.get(address, False), address) for address in others]
    mail.cc, mail.bcc = set(), set()
