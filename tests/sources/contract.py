"""What every source must do. A source's tests inherit from SourceContract and give it `stage`."""

from contextlib import closing

import pytest

from syncd.connector import BadRecord, Record, SourceError

PEOPLE = {"ann": "Ann", "zoe": "Zoë Ñandú 李", "007": 'O\'Brien, "Jim" {{ 1 + 1 }}'}
TEAMS = {"staff": ["ann", "zoe"], "Équipe": ["007"], "nobody": []}


def read_all(source, kind, *names):
    items = list(source.read(kind, frozenset(names)))
    assert not [item for item in items if isinstance(item, BadRecord)]
    return items


class SourceContract:
    """The `stage` fixture gives an object with:

    - `login`, `given_name`: the fields that hold those two values
    - `fill(people, teams)`: makes the source hold just these; a person's key follows from the login
    - `open()`: a new Source
    - `damage()`: makes a complete read of the users impossible
    """

    def people(self, stage):
        with closing(stage.open()) as source:
            records = read_all(source, "users", stage.login, stage.given_name)
        return {record.fields[stage.login][0]: record for record in records}

    def test_text_arrives_unchanged(self, stage):
        stage.fill(PEOPLE, TEAMS)
        people = self.people(stage)
        assert {login: record.fields[stage.given_name][0] for login, record in people.items()} == PEOPLE
        assert all(isinstance(record, Record) and record.origin and record.active for record in people.values())

    def test_keys_are_distinct_and_survive_a_change(self, stage):
        stage.fill(PEOPLE, TEAMS)
        before = self.people(stage)
        stage.fill({**PEOPLE, "ann": "Anna"}, TEAMS)
        after = self.people(stage)
        assert len({record.key for record in before.values()}) == len(PEOPLE)
        assert {login: r.key for login, r in after.items()} == {login: r.key for login, r in before.items()}
        assert list(after["ann"].fields[stage.given_name]) == ["Anna"]
        assert after["ann"].raw is None or after["ann"].raw != before["ann"].raw

    def test_groups_list_their_members_by_key(self, stage):
        stage.fill(PEOPLE, TEAMS)
        with closing(stage.open()) as source:
            assert {"users", "groups"} <= set(source.kinds())
            logins = {r.key: r.fields[stage.login][0] for r in read_all(source, "users", stage.login)}
            groups = read_all(source, "groups")
        assert {group.name: sorted(logins[key] for key in group.members) for group in groups} == TEAMS

    def test_an_unknown_name_is_an_error(self, stage):
        stage.fill(PEOPLE, TEAMS)
        with closing(stage.open()) as source, pytest.raises(SourceError, match="no_such_field"):
            read_all(source, "users", "no_such_field")

    def test_a_partial_read_is_an_error(self, stage):
        stage.fill(PEOPLE, TEAMS)
        stage.damage()
        with closing(stage.open()) as source, pytest.raises(SourceError):
            list(source.read("users", frozenset({stage.login})))
