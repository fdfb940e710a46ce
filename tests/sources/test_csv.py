"""The file source: the contract, records, groups and settings. Other test files share its helpers."""

import csv
import os
import time

import pytest
from pydantic import ValidationError

from connectors.csv.source import CsvSource
from syncd.connector import BadRecord, Record, SourceError
from tests.sources.contract import SourceContract


def save(path, content, age=60):
    """Writes a file that looks finished, so that a read need not wait for it to settle."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(path, (time.time() - age,) * 2)
    return path


def source(folder, **settings):
    settings.setdefault("users", {"path": "people.csv", "key": "id"})
    return CsvSource(CsvSource.settings_model.model_validate(settings, context={"folder": folder}))


def values(record):
    return {name: value[0] for name, value in record.fields.items() if value}


def users(folder, content, *names, **settings):
    settings = {"path": "people.csv", "key": "id", **settings}
    save(folder / settings["path"], content)
    return list(source(folder, users=settings).read("users", frozenset(names)))


def outcome(items):
    """The keys of the good records, and the key and origin of each bad one."""
    return [item.key if isinstance(item, Record) else (item.key, item.origin) for item in items]


def groups(folder, people, table=None, names=(), **settings):
    save(folder / "people.csv", people)
    if table is not None:
        save(folder / "groups.csv", table)
        settings = {"path": "groups.csv", "key": "name", "members": "member", **settings}
    return list(source(folder, groups=settings).read("groups", frozenset(names)))


class Stage:
    login, given_name = "login", "given_name"

    def __init__(self, folder):
        self.folder = folder

    def fill(self, people, teams):
        self._write("people.csv", [("Login", "Given Name"), *people.items()])
        self._write("groups.csv", [("name", "members"), *((name, "|".join(m)) for name, m in teams.items())])

    def _write(self, name, rows):
        with (self.folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)

    def open(self):
        return source(
            self.folder,
            users={"path": "people.csv", "key": "login"},
            groups={"path": "groups.csv", "key": "name", "members": "members"},
        )

    def damage(self):
        path = self.folder / "people.csv"
        path.write_bytes(path.read_bytes()[:-8])


class TestContract(SourceContract):
    @pytest.fixture
    def stage(self, tmp_path):
        return Stage(tmp_path)


def test_a_record_has_trimmed_text_and_its_line(tmp_path):
    first, second = users(tmp_path, 'id,First Name,note\n007, Ann ,"two\nlines"\n\n8,,x\n')
    assert (first.key, first.origin) == ("007", "people.csv line 2")
    assert dict(first.fields) == {"id": ["007"], "first_name": ["Ann"], "note": ["two\nlines"]}
    assert (second.origin, second.fields["first_name"]) == ("people.csv line 5", [])


def test_raw_follows_the_header_and_the_cells_but_not_the_line(tmp_path):
    def raw(text):
        return users(tmp_path, text)[-1].raw

    assert raw("id,a,b\n1,x,y\n") == raw("id,a,b\n0,p,q\n1,x,y\n")
    assert len({raw("id,a,b\n1,x,y\n"), raw("id,b,a\n1,x,y\n"), raw("id,a,b\n1,xy,\n")}) == 3


def test_keys_of_several_columns_never_collide(tmp_path):
    found = users(tmp_path, "org,id\nacme,1\na/b,c\na,b/c\nacme,\n", key=["org", "id"])
    assert outcome(found) == ["acme/1", "a\\/b/c", "a/b\\/c", (None, "people.csv line 5")]


def test_a_resource_may_leave_part_of_its_key_empty(tmp_path):
    save(tmp_path / "zones.csv", "domain,code,value\nzone,,north\n,,\n")
    zones = {"zones": {"path": "zones.csv", "key": ["Domain", "code", "value"]}}
    files = source(tmp_path, users=None, resources=zones)
    assert files.kinds() == {"zones": "domain, code, value"}
    assert outcome(files.read("zones", frozenset())) == ["zone//north"]


@pytest.mark.parametrize("order", [1, -1])
def test_groups_from_a_column_ignore_case_padding_and_row_order(tmp_path, order):
    rows = ["1,SALES| Human  Resources", "2, Sales |sales|", '3,"Sales\nhuman resources"', "4,"]
    found = groups(tmp_path, "\n".join(["id,teams", *rows[::order]]), from_column="Teams", names=["name"])
    assert [(g.key, g.name, g.fields["name"], g.members) for g in found] == [
        ("human resources", "Human Resources", ["Human Resources"], ["1", "3"]),
        ("sales", "Sales", ["Sales"], ["1", "2", "3"]),
    ]


def test_the_separator_can_be_set(tmp_path):
    found = groups(tmp_path, "id,teams\n1,R|D; Ops\n", from_column="teams", separator=";")
    assert [group.name for group in found] == ["Ops", "R|D"]


def test_a_shifted_row_makes_no_group(tmp_path):
    found = groups(tmp_path, "id,name,teams\n1,Ann,Sales\n2,Smith, Bo,Legal\n", from_column="teams")
    assert outcome(found) == ["sales"]


def test_a_missing_groups_column_fails_the_groups_only(tmp_path):
    save(tmp_path / "people.csv", "id,team\n1,Sales\n")
    files = source(tmp_path, groups={"from_column": "teams"})
    assert outcome(files.read("users", frozenset())) == ["1"]
    with pytest.raises(SourceError, match=r"no column 'teams'\. Did you mean 'team'\? Correct `from_column`"):
        list(files.read("groups", frozenset()))


def test_a_group_from_a_column_has_only_a_name(tmp_path):
    with pytest.raises(SourceError, match="no field 'owner'"):
        groups(tmp_path, "id,teams\n1,Sales\n", from_column="teams", names=["owner"])


@pytest.mark.parametrize(
    "table",
    ["name,member\nAll,1 | Ops|gone\nOps,2\nNew,\n", "name,member\nAll,gone\nOps,2\nAll,Ops\nNew,\nAll,1\nAll,1\n"],
    ids=["list cell", "row per member"],
)
def test_members_are_users_subgroups_or_strangers(tmp_path, table):
    found = groups(tmp_path, "id\n1\n2\n", table)
    assert [(g.key, g.members, g.subgroups, g.strangers) for g in found] == [
        ("All", ["1"], ["Ops"], 1),
        ("Ops", ["2"], [], 0),
        ("New", [], [], 0),
    ]


def test_a_group_is_named_by_its_key_only_where_there_is_no_name_column(tmp_path):
    found = groups(tmp_path, "id\n1\n", "code,Name,member\ng1,Sales,1\ng2,,1\n", key="code")
    assert [(g.name, g.fields["name"]) for g in found] == [("Sales", ["Sales"]), ("", [])]
    [group] = groups(tmp_path, "id\n1\n", "code,member\ng1,1\n", key="code", names=["name"])
    assert (group.name, group.fields["name"]) == ("g1", ["g1"])


def test_a_user_with_a_bad_row_is_still_a_member(tmp_path):
    [group] = groups(tmp_path, "id,name,city\n1,Ann,Oslo\n2,Bo\n", "name,member\nOps,1|2\n")
    assert (group.members, group.strangers) == (["1", "2"], 0)


def test_a_member_may_differ_from_its_key_in_letter_case(tmp_path):
    [group] = groups(tmp_path, "id\nann@example.com\n", "name,member\nOps,Ann@Example.com\n")
    assert group.members == ["ann@example.com"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Ops,42,x", "resembles '0042'"),
        ("Ops,7.0,x", "resembles '7'"),
        ("Ops,1.23E+11,x", "format that column as text"),
        ("Ops,7;0042;9,x", 'Set `separator: ";"`'),
        ("Ops,7,x\nOps,0042,y", "differ in 'owner'"),
        ("Ops,7,x\nOps,0042", "too few fields"),
    ],
)
def test_a_doubtful_group_is_left_alone_rather_than_shortened(tmp_path, rows, message):
    found = groups(tmp_path, "id\n0042\n7\n", f"name,member,owner\nFine,7,x\n{rows}\n", names=["owner"])
    assert {item.key: type(item) for item in found} == {"Fine": Record, "Ops": BadRecord}
    [bad] = [item for item in found if isinstance(item, BadRecord)]
    assert message in bad.message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": None}, "`users` is missing"),
        ({"groups": {"path": "g.csv", "key": "name"}}, "`members` is missing"),
        ({"groups": {"from_column": "teams", "path": "g.csv"}}, "`path` is not used"),
        ({"resources": {"groups": {"path": "g.csv", "key": "id"}}}, "beside `resources`"),
        ({"users": {"path": "p.csv", "key": " "}}, "a column's name"),
        ({"users": {"path": "p.csv", "key": "id", "encoding": "klingon"}}, "not an encoding"),
        ({"users": {"path": "p.csv", "key": "id", "encoding": "base64"}}, "not an encoding"),
        ({"users": {"path": "p.csv", "key": "id", "delimiter": "::"}}, "one character"),
    ],
)
def test_wrong_settings_name_the_mend(tmp_path, settings, message):
    with pytest.raises(ValidationError, match=message):
        source(tmp_path, **settings)


def test_a_sample_needs_no_key_and_keeps_the_headers_spelling(tmp_path):
    rows = "".join(f"{number};Müller, Jo;Sales\n" for number in range(500))
    text = f"Staff list\nExported;today\n\nStaff No.; Full Name ;Team\n{rows}"
    sample = CsvSource.sample(save(tmp_path / "export.csv", text.encode("cp1252")))
    assert len(sample) == 500
    assert sample[0] == {"Staff No.": "0", "Full Name": "Müller, Jo", "Team": "Sales"}


def test_a_sample_of_a_bare_header_still_names_the_columns(tmp_path):
    assert CsvSource.sample(save(tmp_path / "export.csv", "id,Mail\n")) == [{"id": "", "Mail": ""}]
