"""Finds people across all jobs, from the state alone, and says which accounts are one person's."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from syncd.core.errors import ConfigError
from syncd.core.persons import NAME_PARTS, WHOLE_NAMES, addresses_of, have_the_same_names, whole_name
from syncd.core.plan import Link
from syncd.core.records import USERS
from syncd.settings.config import Config
from syncd.state.journal import FORGOTTEN
from syncd.state.store import Store

MOST_LISTED = 50
_MOST_WORDS = 10


class Nobody(ConfigError):
    pass


class Account(NamedTuple):
    job: str
    key: str
    link: Link
    joined_by: str = ""
    """Why it belongs to the same person as an account before it."""

    @property
    def place(self) -> tuple[str, str]:
        return self.job, self.key


@dataclass
class Person:
    accounts: list[Account]
    addresses: set[str] = field(default_factory=set)
    """The logins and emails that nobody else in one of their jobs has."""
    passed_over: dict[tuple[str, str], Account] = field(default_factory=dict)
    """Accounts with one of their addresses and other names."""

    @property
    def login(self) -> str:
        return next(
            (one.link.name for one in self.accounts if one.link.name),
            self.accounts[0].key if self.accounts else min(self.addresses),
        )

    @property
    def name(self) -> str:
        return next(filter(None, (whole_name(one.link.values) for one in self.accounts)), "")


class Finder:
    def __init__(self, config: Config, store: Store) -> None:
        self._store = store
        self._sources = {name: job.source for name, job in config.file.jobs.items()}
        self._targets = {row.name: row.address for row in store.jobs()}
        self._with_address = cache(self._search_address)

    def matches(self, who: str) -> list[Account]:
        """A key, a login or an email outranks a part of a name."""
        words = _as_text(who).casefold().split()
        return self.exact_matches(who) or (list(self._with_words(words)) if words else [])

    def exact_matches(self, who: str) -> list[Account]:
        text = _as_text(who)
        found = [*self._with_key(text), *self._with_address(text.casefold())] if text else []
        return list({one.place: one for one in found}.values())

    def only(self, who: str) -> Person | list[Account]:
        """The one person who is meant, or else all the accounts that match. Raises ConfigError if there is none."""
        if not (accounts := self.matches(who)):
            mend = next(self._failures_of(who), "Give a key, a login, an email or a part of a name.")
            raise Nobody(f"no job has an account for '{who}'. {mend}")
        person = self.person_of(accounts[0])
        return person if {one.place for one in accounts} <= {one.place for one in person.accounts} else accounts

    def _failures_of(self, who: str) -> Iterator[str]:
        for job in self._sources:
            for row in self._store.runs.problems(job):
                if row.kind == USERS and who.casefold() in ((row.key or "").casefold(), row.name.casefold()):
                    yield f"Job '{job}' cannot make it: {row.message}"

    def again(self, shown: Person) -> Person | None:
        """With the addresses that they have now. None if a run has changed which accounts are theirs."""
        if not shown.accounts:
            return None if any(self._with_address(_as_text(one)) for one in shown.addresses) else shown
        job, key = shown.accounts[0].place
        if not (link := self._store.links(job).load(USERS, [key]).get(key)):
            return None
        person = self.person_of(Account(job, key, link))
        before, now = ({(one.place, one.link.id) for one in each.accounts} for each in (shown, person))
        return person if before == now else None

    def person_of(self, first: Account) -> Person:
        person, seen = Person([first]), {first.place}
        for account in person.accounts:
            for other in self._related(account, person):
                if other.place not in seen:
                    seen.add(other.place)
                    person.accounts.append(other)
        return person

    def _related(self, account: Account, person: Person) -> Iterator[Account]:
        job, key = account.place
        for other in self._with_key(key):
            if self._sources[other.job] == self._sources[job]:
                yield other._replace(joined_by=f"the same source and key as in {job}")
        for name in (name for name in self._sources if name != job and self._targets.get(name) == self._targets[job]):
            links = self._store.links(name)
            for other_key, link in links.load(USERS, links.owners(USERS, [account.link.id])).items():
                yield Account(name, other_key, link, f"the same account as in {job}")
        for address in sorted(addresses_of(account.link.values)):
            holders = self._with_address(address)
            if len({one.job for one in holders}) < len(holders):
                # A shared mailbox. Its address is still one person's login.
                holders = [one for one in holders if one.link.name.casefold() == address]
            if any(one.place == account.place for one in holders):
                others = [one for one in holders if _has_changed_hands(account.link, one.link)]
                person.passed_over |= {one.place: one for one in others}
                person.addresses.update([] if any(not one.link.left_at for one in others) else [address])
                for other in (one for one in holders if one not in others):
                    what = "login" if other.link.name.casefold() == address else "email"
                    yield other._replace(joined_by=f"its {what}, {address}, is also in {job}")

    def _with_key(self, key: str) -> Iterator[Account]:
        for job in self._sources:
            yield from (Account(job, key, link) for link in self._store.links(job).load(USERS, [key]).values())

    def _search_address(self, address: str) -> list[Account]:
        return [one for one in self._mentioning([address]) if address in addresses_of(one.link.values)]

    def _with_words(self, words: list[str]) -> Iterator[Account]:
        for account in self._mentioning(words[:_MOST_WORDS]):
            values = account.link.values
            text = " ".join(str(values.get(path) or "") for path in ("userName", *NAME_PARTS, *WHOLE_NAMES)).casefold()
            if account.link.name != FORGOTTEN and all(word in text for word in words):
                yield account

    def _mentioning(self, words: list[str]) -> Iterator[Account]:
        for job in self._sources:
            yield from (Account(job, *one) for one in sorted(self._store.links(job).users_mentioning(words).items()))


def _as_text(who: str) -> str:
    """An argument may hold bytes that are no UTF-8."""
    return who.strip().encode(errors="replace").decode()


def _has_changed_hands(one: Link, other: Link) -> bool:
    """A leaver's address may have been given to someone else."""
    return bool(one.left_at or other.left_at) and have_the_same_names(one.values, other.values) is False


def about_missing_jobs(config: Config, store: Store) -> list[str]:
    """Their accounts are in no answer."""
    return [
        f"job '{row.name}' has accounts, and is gone from the config, so those are left out. If it was renamed, run "
        f"`syncd state rename {row.name} NEW`. If not, run `syncd unlink {row.name} --all`."
        for row in store.jobs()
        if row.name not in config.file.jobs and store.links(row.name).exist()
    ]
