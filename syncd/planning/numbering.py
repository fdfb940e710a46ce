"""`unique_name`: deals each user a login that is nobody else's, and never deals one person a second."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from itertools import count
from typing import TypeVar

from syncd.core.blocks import BLOCKED
from syncd.core.persons import have_the_same_names, may_be_namesakes
from syncd.core.plan import KEPT_OFF, VOUCHED, Kind, Link
from syncd.core.records import USERS
from syncd.core.resources import Resource, Values
from syncd.core.wanted import Fault, MappedKind
from syncd.planning.adoption import identity
from syncd.planning.policy import Policy

_NAME = "userName"
_NUMBERS_LOOKED_AT = range(2, 6)
# An address that more people have is a placeholder.
_MOST_WITH_ONE_EMAIL = 10
_NUMBERED = b"numbered "
"""In place of a link's digest, with a checksum of the plain name. Such a record is mapped again in every run."""

Holder = TypeVar("Holder")


@dataclass(frozen=True)
class Taken:
    """What the state knows of logins. All are in lower case."""

    links: Mapping[str, Link] = field(default_factory=dict)
    """Of the records that are to be named."""
    owners: Mapping[str, str] = field(default_factory=dict)
    """The key that has each login, or had it until its account was deleted."""
    gone: Collection[str] = ()
    """With `relink`, the keys whose accounts a new key may take over."""
    is_first_load: bool = True


@dataclass
class Seen:
    """What the target has answered so far."""

    asked: set[str] = field(default_factory=set)
    """The logins, in lower case."""
    accounts: dict[str, Resource] = field(default_factory=dict)
    """By id."""
    keys: dict[str, set[str]] = field(default_factory=dict)
    """By id, the keys under which any job has an account."""


def with_number(plain: str, number: int) -> str:
    name, at, domain = plain.rpartition("@") if "@" in plain else (plain, "", "")
    return f"{name}{number}{at}{domain}" if number > 1 else plain


def is_form_of(plain: str, login: str) -> bool:
    name, at, domain = plain.rpartition("@") if "@" in plain else (plain, "", "")
    pattern = f"{re.escape(name.casefold())}(?:[2-9]|[1-9][0-9]+)?{re.escape((at + domain).casefold())}"
    return re.fullmatch(pattern, login.casefold()) is not None


def numbered_alone(mapped: MappedKind, kind: Kind, policy: Policy) -> MappedKind:
    """As a first run on an empty target would name them."""
    dealer = Dealer(mapped, kind, policy, Taken(), ())
    return dealer.with_names(dealer.deal(None)[0])


class Dealer:
    def __init__(self, mapped: MappedKind, kind: Kind, policy: Policy, taken: Taken, telling: Sequence[str]) -> None:
        """`telling` are the attributes, such as an email, that are not just made from the same fields as the login."""
        self._mapped = mapped
        self._policy = policy
        self._taken = taken
        self._ways = [("externalId",), *([] if _NAME in kind.match else [kind.match]), *((path,) for path in telling)]
        self._emails = [(path,) for path in telling]
        self._plain = {key: str(one.values[_NAME]) for key, one in mapped.wanted.items()}
        self._kept = {key: name for key in self._plain if (name := self._name_in_use(key))}
        self._open = sorted(mapped.usable.keys() - self._kept.keys(), key=lambda key: (len(key), key))
        self._new = {key: mapped.wanted[key].values for key in self._open if key not in taken.links}
        # A job that only adds to another's accounts keeps no login in its links.
        self._unnamed = self._new | {
            key: mapped.wanted[key].values
            for key in self._open
            if key in taken.links and _NAME not in taken.links[key].values
        }
        self._starting = {
            key: mapped.usable[key].values
            for key in mapped.usable.keys() & taken.links.keys()
            if taken.links[key].values.get("active") is False and mapped.usable[key].values.get("active")
        }

    def _name_in_use(self, key: str) -> str:
        plain, link = self._plain[key], self._taken.links.get(key)
        if self._policy.protects(plain):
            return plain
        if not link or _NAME not in link.values:
            return ""
        if _NAME in self._policy.create_only:
            return link.name
        if not is_form_of(plain, link.name):
            return ""
        # A record's own digest proves that the number came from the source, where `u12` has now become `u1`.
        is_unmarked = link.left_at or link.digest in (None, VOUCHED, BLOCKED, KEPT_OFF)
        was_dealt = is_unmarked or (link.digest or b"").startswith(_mark(plain))
        return _respelt(plain, link.name) if was_dealt or len(plain) == len(link.name) else ""

    def first_probes(self) -> list[Values]:
        """For the accounts that are already theirs, as after a lost state."""
        probes: list[Values] = []
        for key, one in self._unnamed.items():
            by_ways = [{path: one[path] for path in way} for way in self._ways if identity(way, one)]
            numbers = _NUMBERS_LOOKED_AT[:1] if by_ways else _NUMBERS_LOOKED_AT
            probes += [*by_ways, *({_NAME: with_number(self._plain[key], number)} for number in numbers)]
        return probes + [
            {path: one[path]} for one in self._starting.values() for (path,) in self._emails if one.get(path)
        ]

    def deal(self, seen: Seen | None) -> tuple[dict[str, str], list[str]]:
        """The logins by key, which count only if there are no others to ask the target about."""
        names, unasked = dict(self._kept), list[str]()
        accounts = {str(one.values.get(_NAME)).casefold(): one for one in (seen.accounts.values() if seen else ())}
        own = self._own_accounts(seen, accounts) if seen else {}
        for key, account in own.items():
            if is_form_of(self._plain[key], login := str(account.values.get(_NAME))):
                names[key] = _respelt(self._plain[key], login)
        dealt = {name.casefold() for name in names.values()}
        for key, numbers in self._choices():
            plain = self._plain[key]
            for number in () if key in names else numbers:
                login = with_number(plain, number)
                if login.casefold() not in dealt and self._is_free(key, login, accounts):
                    names[key] = login
                    dealt.add(login.casefold())
                    if seen and login.casefold() not in seen.asked:
                        # Asking ahead keeps the rounds few where many share a name.
                        unasked += [with_number(plain, ahead) for ahead in range(number, number + min(number, 8))]
                    break
        return names, unasked

    def _choices(self) -> Iterator[tuple[str, Iterable[int]]]:
        """A returner's old login comes first. And whoever's plain name is `ann.lee2` comes before a second Ann Lee."""
        waiting = set(self._open) - self._taken.links.keys()
        for login, key in self._taken.owners.items():
            if key in waiting and is_form_of(self._plain[key], login):
                yield key, [_number_in(self._plain[key], login)]
        yield from ((key, [1]) for key in self._open)
        numbers: dict[str, Iterator[int]] = {}
        yield from ((key, numbers.setdefault(self._plain[key].casefold(), count(2))) for key in self._open)

    def _is_free(self, key: str, login: str, accounts: Mapping[str, Resource]) -> bool:
        account, link = accounts.get(login.casefold()), self._taken.links.get(key)
        is_anothers = account is not None and not (link and link.id == account.id)
        return (
            not is_anothers
            and self._taken.owners.get(login.casefold(), key) == key
            and not self._policy.protects(login)
        )

    def _own_accounts(self, seen: Seen, accounts: Mapping[str, Resource]) -> dict[str, Resource]:
        new = self._new
        free = [one for one in seen.accounts.values() if seen.keys.get(one.id, set()).issubset(self._taken.gone)]
        own = {key: seen.accounts[id_] for id_, keys in seen.keys.items() for key in keys & self._unnamed.keys()}
        for way in self._ways:
            claimed = {one.id for one in own.values()}
            by_identity = _grouped(way, (one for one in free if one.id not in claimed))
            for key in new.keys() - own.keys():
                hits = [
                    one
                    for one in by_identity.get(identity(way, new[key]), ())
                    if self._may_be_theirs(new[key], one, way)
                ]
                hits.sort(key=lambda one: not is_form_of(self._plain[key], str(one.values.get(_NAME))))
                own |= {key: hits[0]} if hits else {}
        unclaimed = {one.id for one in free} - {one.id for one in own.values()}
        namesakes = self._namesakes(seen, unclaimed - seen.keys.keys())
        for key in new.keys() - own.keys():
            account = accounts.get(self._plain[key].casefold())
            if any(one is not account for one in namesakes.get(key, ())):
                continue
            # A name is all that there is to go by. Should two want the account, both are reported as namesakes.
            if not account or account.id not in unclaimed or not (self._taken.is_first_load or account.id in seen.keys):
                continue
            if have_the_same_names(new[key], account.values) and self._may_be_theirs(new[key], account, ()):
                own[key] = account
        return own

    def _namesakes(self, seen: Seen, ids: Collection[str]) -> dict[str, list[Resource]]:
        """By key, the accounts that have a form of a newcomer's login and their names, and may be theirs."""
        by_stem: dict[str, list[Resource]] = {}
        for account in (one for one in seen.accounts.values() if one.id in ids):
            by_stem.setdefault(_stem(str(account.values.get(_NAME))), []).append(account)
        return {
            key: [
                one
                for one in by_stem.get(_stem(self._plain[key]), ())
                if is_form_of(self._plain[key], str(one.values.get(_NAME)))
                and may_be_namesakes(values, one.values)
                and self._may_be_theirs(values, one, ())
            ]
            for key, values in self._new.items()
        }

    def doubts(self, names: Mapping[str, str], seen: Seen) -> list[Fault]:
        """For each newcomer who would get an account, although they seem to have one."""
        accounts = {str(one.values.get(_NAME)).casefold(): one for one in seen.accounts.values()}
        own = self._own_accounts(seen, accounts)
        others = seen.accounts.keys() - seen.keys.keys() - {one.id for one in own.values()}
        namesakes = self._namesakes(seen, others)
        by_email = {way: _grouped(way, seen.accounts.values()) for way in self._emails}
        by_adoption = [way for way in self._ways if way not in self._emails]
        earlier: dict[object, list[str]] = {}
        faults = []
        for key, values in self._new.items():
            emails = [(way, found) for way in self._emails if (found := identity(way, values))]
            is_on = values.get("active") is not False
            twins = [one for email in emails for one in _few(earlier.get(email, ()))] if is_on else []
            for email in emails if is_on else ():
                earlier.setdefault(email, []).append(key)
            if names[key].casefold() in accounts or (key in own and _agree(by_adoption, values, own[key].values)):
                continue
            with_email = [
                one
                for way, email in emails
                for one in _few(by_email[way].get(email, ()))
                # Someone who was hired again may have an ended record beside their present one.
                if (is_on and one.values.get("active") is not False)
                or not any(map(self._mapped.has, seen.keys.get(one.id, ())))
            ]
            if account := next((one for one in with_email if may_be_namesakes(values, one.values)), None):
                why = _seems_to_be(account, seen, "email", "give one of the two another email")
            elif twin := next((one for one in twins if may_be_namesakes(values, self._new[one])), None):
                why = f"key {twin} has the same names and email. Remove one, or give it its own email"
            elif key not in own and namesakes[key]:
                why = _seems_to_be(namesakes[key][0], seen, "login", "rename that account or give it an externalId")
            else:
                continue
            faults.append(Fault(USERS, key, f"{self._mapped.wanted[key].origin}: {why}.", name=self._plain[key]))
        return faults + list(self._second_accounts(by_email, seen))

    def _second_accounts(
        self, by_email: Mapping[tuple[str], Mapping[object, list[Resource]]], seen: Seen
    ) -> Iterator[Fault]:
        """An inactive record may get an account beside its twin's, which must not then be enabled."""
        wanted = self._mapped.wanted
        for key, values in sorted(self._starting.items()):
            for account in (one for way in self._emails for one in _few(by_email[way].get(identity(way, values), ()))):
                for other in seen.keys.get(account.id, set()) - {key}:
                    stays_on = (wanted[other].values if other in wanted else account.values).get("active") is not False
                    if self._mapped.has(other) and stays_on and may_be_namesakes(values, account.values):
                        why = f"the active key {other} has the same names and email. Remove one, or change its email"
                        yield Fault(USERS, key, f"{wanted[key].origin}: {why}.")

    def _may_be_theirs(self, values: Values, account: Resource, matched: Sequence[str]) -> bool:
        """The ways are in the order of their weight. With `relink`, an old externalId says nothing."""
        weightier = self._ways[: self._ways.index(tuple(matched))] if matched else self._ways
        pairs = ((identity(way, values), identity(way, account.values)) for way in weightier[self._policy.relink :])
        return all(ours == theirs or not ours or not theirs for ours, theirs in pairs)

    def with_names(self, names: Mapping[str, str]) -> MappedKind:
        numbered = {key: name for key, name in names.items() if name != self._plain[key]}
        wanted = dict(self._mapped.wanted)
        for key, name in numbered.items():
            wanted[key] = wanted[key]._replace(
                values=wanted[key].values | {_NAME: name}, digest=_mark(self._plain[key])
            )
        return replace(self._mapped, wanted=wanted, numbered=numbered.keys()) if numbered else self._mapped


def _few(holders: Sequence[Holder]) -> Sequence[Holder]:
    return () if len(holders) > _MOST_WITH_ONE_EMAIL else holders


def _agree(ways: Iterable[Sequence[str]], one: Values, other: Values) -> bool:
    return any(identity(way, one) and identity(way, one) == identity(way, other) for way in ways)


def _seems_to_be(account: Resource, seen: Seen, shared: str, otherwise: str) -> str:
    whose = f", which belongs to key {min(keys)}," if (keys := seen.keys.get(account.id)) else ""
    return (
        f"'{account.values.get(_NAME)}' ({account.id}) on the target{whose} has this person's names and {shared}. "
        f"If it is theirs, use `syncd link`; otherwise {otherwise}"
    )


def _stem(login: str) -> str:
    """The same for all forms of a name."""
    return re.sub("[0-9]", "", login.casefold())


def _mark(plain: str) -> bytes:
    return _NUMBERED + blake2b(plain.casefold().encode(), digest_size=8).digest()


def _respelt(plain: str, login: str) -> str:
    """A form of the plain name, in the plain name's letter case."""
    return with_number(plain, _number_in(plain, login))


def _number_in(plain: str, login: str) -> int:
    start = len((plain.rpartition("@")[0] if "@" in plain else plain).casefold())
    digits = login.casefold()[start : start + len(login.casefold()) - len(plain.casefold())]
    return int(digits or 1)


def _grouped(way: Sequence[str], accounts: Iterable[Resource]) -> dict[object, list[Resource]]:
    found: dict[object, list[Resource]] = {}
    for account in accounts:
        if matched := identity(way, account.values):
            found.setdefault(matched, []).append(account)
    return found
