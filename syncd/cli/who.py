"""Prints `syncd who`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from syncd.cli.config_file import open_config
from syncd.cli.json_output import Json, block_json, entry_json
from syncd.cli.terminal import complain, print_json, say
from syncd.commands.people import MOST_LISTED, Account, Finder, Person, about_missing_jobs
from syncd.commands.who import Standing, blocks_of, standings
from syncd.commands.wording import block_story, headline, iso, local
from syncd.core.persons import whole_name
from syncd.state.journal import change_of
from syncd.state.store import open_store

AMBIGUOUS_EXIT = 2


def who(path: Path | None, text: str, json: bool) -> int:
    config = open_config(path)
    with open_store(config.state, create=False) as store, store.one_moment():
        for warning in about_missing_jobs(config, store):
            complain(warning, "warning")
        found = Finder(config, store).only(text)
        if not isinstance(found, Person):
            if json:
                print_json({"accounts": [], "matches": [_match_json(one) for one in found]})
            else:
                list_matches(found)
            complain(several_match(text))
            return AMBIGUOUS_EXIT
        shown, blocks = standings(config, store, found), blocks_of(config, store, found)
    if json:
        print_json({"accounts": list(map(_json, shown)), "matches": [], "blocks": list(map(block_json, blocks))})
        return 0
    show_person(found, shown)
    for block in blocks:
        say((block_story(block), "dim" if block.ended_at else "red"))
    return 0


def several_match(text: str) -> str:
    return f"several people match '{text}'. Give the login, the key or the whole name of one of them."


def list_matches(accounts: Sequence[Account], to: TextIO | None = None) -> None:
    for job, key, link, _ in accounts[:MOST_LISTED]:
        say((f"  {link.name}", "bold"), f"  {whole_name(link.values)}", (f"  ({job}, key {key})", "dim"), to=to)
    if more := len(accounts[MOST_LISTED:]):
        say((f"  ... and {more:,} more accounts", "dim"), to=to)


def show_person(person: Person, shown: Sequence[Standing], to: TextIO | None = None) -> None:
    say((person.name or person.login, "bold"), to=to)
    for one in shown:
        job, key, link, joined_by = one.account
        state = ("active", "green") if one.active else ("disabled", "red")
        say(
            (f"{job} -> {one.target}: ", "bold"), f"{link.name}, ", state, (", blocked" * bool(one.block), "red"), to=to
        )
        last = one.last_change
        rows = [
            (
                "account",
                f"key {key}, id {link.id}" + (f"; a leaver since {local(link.left_at)}" if link.left_at else ""),
            ),
            ("same person", joined_by),
            ("groups", ", ".join(one.groups) or "none"),
            ("roles", ", ".join(one.roles)),
            ("last change", f"{local(last.at)}, run {last.run}: {headline(change_of(last))}" if last else ""),
            *(("waiting", words) for words in one.waiting),
        ]
        for label, words in (row for row in rows if row[1]):
            say((f"  {label:<13}", "dim"), (words, "yellow" if label == "waiting" else ""), to=to)
    theirs = {one.place for one in person.accounts}
    for other in (one for place, one in person.passed_over.items() if place not in theirs):
        account = f"{other.link.name} ({other.job}, key {other.key})"
        say(
            (
                (
                    f"The account {account} has the same address, but is not shown here, because its owner is called "
                    f"{whole_name(other.link.values)}."
                ),
                "cyan",
            ),
            to=to,
        )


def _match_json(account: Account) -> Json:
    return {"job": account.job, "key": account.key, "name": account.link.name, "id": account.link.id}


def _json(standing: Standing) -> Json:
    return _match_json(standing.account) | {
        "target": standing.target,
        "active": standing.active,
        "groups": standing.groups,
        "roles": standing.roles,
        "blocked": standing.block is not None,
        "waiting": standing.waiting,
        "left": iso(standing.account.link.left_at),
        "last_change": standing.last_change and entry_json(standing.last_change),
        "joined_by": standing.account.joined_by or None,
    }
