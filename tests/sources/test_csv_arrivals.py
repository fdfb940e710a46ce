"""How an export arrives: under a new name each night, packed, or from a program."""

import gzip
import io
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest
from pydantic import ValidationError

from syncd.connector import SourceError
from tests.sources.contract import SourceContract
from tests.sources.test_csv import Stage, outcome, save, source, users
from tests.support.machine import eventually
from tests.support.site import crowd

PEOPLE = "id,name\n1,Ann\n2,Bo\n"


def zipped(**members):
    with io.BytesIO() as data:
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name if "." in name else f"{name}.csv", content)
        return data.getvalue()


def python(code):
    return [sys.executable, "-c", code]


def from_command(folder, command, **settings):
    with closing(source(folder, users={"command": command, "key": "id", **settings})) as opened:
        return list(opened.read("users", frozenset()))


class Arrival(Stage):
    """The plain files, passed on in another form."""

    def __init__(self, folder, form):
        super().__init__(folder)
        self.form = form

    def open(self):
        people, teams = ((self.folder / name).read_bytes() for name in ("people.csv", "groups.csv"))
        places = getattr(self, f"_as_{self.form}")(people, teams)
        groups = {"key": "name", "members": "members"} | places[1]
        return source(self.folder, users={"key": "login"} | places[0], groups=groups)

    def _as_pattern(self, people, _):
        save(self.folder / "people_20260101.csv", "Login,Given Name\nold,Old\n", age=1)
        save(self.folder / "people_20260102.csv", people)
        return {"path": "people_*.csv"}, {"path": "group?.csv"}

    def _as_gz(self, people, teams):
        return [{"path": save(self.folder / f"{n}.gz", gzip.compress(data))} for n, data in enumerate((people, teams))]

    def _as_zip(self, people, teams):
        return [{"path": save(self.folder / "all.zip", zipped(manifest="a,b\n", people=people, teams=teams))}] * 2

    def _as_command(self, people, teams):
        self._as_zip(people, teams)
        return [{"command": ["cat", "all.zip"]}] * 2

    def _as_footer(self, people, teams):
        ending = b"T1,3,\r\n" if people.endswith(b"\n") else b""
        return {"path": save(self.folder / "with-footer.csv", people + ending), "footer": 1}, {"path": "groups.csv"}


class TestContract(SourceContract):
    @pytest.fixture(params=["pattern", "gz", "zip", "command", "footer"])
    def stage(self, request, tmp_path):
        return Arrival(tmp_path, request.param)


@pytest.mark.parametrize(
    "names",
    [
        ["20261231", "20270101"],
        ["2026-9-30", "2026-10-01"],
        ["2026-12-21_0900", "2026-12-21_2130"],
        ["20261221093000", "20261221093001"],
        ["2026-12-21_09-00-AM", "2026-12-21_05-00-PM"],
        ["2026-12-21 12.05.00 AM", "2026-12-21 1.05.00 AM"],
        ["31.01.2026", "01.02.2026"],
        ["12-31-2025", "01-02-2026"],
        ["31012026", "01022026"],
        ["30Apr2026", "1 May 2026"],
        ["2025-12", "2026-01"],
        ["20260105-20260110", "20260101-20260131"],
    ],
)
def test_the_date_in_a_name_outranks_the_files_time(tmp_path, names):
    for age, name in enumerate(names, 1):
        save(tmp_path / f"people_{name}.csv", PEOPLE, age=age * 60)
    [first, _] = source(tmp_path, users={"path": "people_*", "key": "id"}).read("users", frozenset())
    assert first.origin == f"people_{names[1]}.csv line 2"


def test_on_one_day_a_name_without_a_time_counts_by_its_files(tmp_path):
    save(tmp_path / "people_20261224_0800.csv", PEOPLE, age=120)
    save(tmp_path / "people_20261224_corrected.csv", PEOPLE, age=60)
    [first, _] = source(tmp_path, users={"path": "people_*", "key": "id"}).read("users", frozenset())
    assert "corrected" in first.origin


def test_without_a_date_the_time_decides_and_unfinished_files_do_not_count(tmp_path):
    folder = tmp_path / "[prod]"
    folder.mkdir()
    for name, age in {"b.csv": 90, "a.csv": 60, "c.csv.part": 5, ".d.csv": 5, "~$a.csv": 5}.items():
        save(folder / name, PEOPLE, age)
    (folder / "old").mkdir()
    opened = source(folder, users={"path": "*", "key": "id"})
    assert next(opened.read("users", frozenset())).origin == "a.csv line 2"
    assert opened.remarks() == [f"The users were read from {folder / 'a.csv'}."]


def test_a_file_of_just_that_name_wins(tmp_path):
    save(tmp_path / "people1.csv", "id\n9\n", age=1)
    assert outcome(users(tmp_path, PEOPLE, path="people[1].csv")) == ["1", "2"]


def test_no_match_and_an_old_match_fail(tmp_path):
    def read():
        return list(
            source(tmp_path, users={"path": "p_*.csv", "key": "id", "max_age": "1h"}).read("users", frozenset())
        )

    with pytest.raises(SourceError, match="no file matches"):
        read()
    save(tmp_path / "p_1.csv", PEOPLE, age=7200)
    with pytest.raises(SourceError, match=r"p_1\.csv was last written"):
        read()


def test_a_new_file_starts_a_watched_run_that_names_it(site):
    site.people = crowd(1)
    site.source["users"]["path"], site.job["watch"] = "drop_*.csv", True
    site.save()
    rows = (site.folder / "people.csv").read_text()
    save(site.folder / "drop_20260101.csv", rows)
    assert "drop_20260101.csv" in site.run().job["notices"][0]
    site.daemon()
    eventually(lambda: site.status()["watches"][0]["status"] == "watching", "the watch")
    save(site.folder / "drop_20260102.csv", rows + "2,u2,U2,Sample,u2@example.com,,\n")
    site.until(lambda: "u2" in site.server.users(), "the new file's user")


def test_a_zip_gives_the_member_with_the_key_or_the_named_one(tmp_path):
    book, sheet = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id"])
    book.active.append(["7"])
    book.save(sheet)
    others = {"read me.pdf": b"%PDF\0\0\0 id", "__MACOSX/._users.csv": PEOPLE, "orgs": "code\nx\n"}
    [first, _] = users(tmp_path, zipped(users=PEOPLE, **others), path="all.zip")
    assert first.origin == "users.csv in all.zip line 2"
    both = zipped(users=PEOPLE, **{"in/left_0101.xlsx": sheet.getvalue()})
    with pytest.raises(SourceError, match=r"several files .* `member: users\.csv`"):
        users(tmp_path, both, path="all.zip")
    assert outcome(users(tmp_path, both, path="all.zip", member="LEFT_*")) == ["7"]


def test_an_empty_table_is_not_passed_over_for_another(tmp_path):
    with pytest.raises(SourceError, match="several files"):
        users(tmp_path, zipped(users="", terminated=PEOPLE), path="all.zip")
    assert outcome(users(tmp_path, zipped(users=PEOPLE, **{"done.txt": "", "content.xml": "<a/>"}), path="all.zip"))


def test_an_unreadable_member_is_not_passed_over_for_another(tmp_path):
    with pytest.raises(SourceError, match="several files"):
        users(tmp_path, zipped(users=b"\xef\xbb\xbfid,name\n1,Ren\xe9\n", leavers=PEOPLE), path="all.zip")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(users=data)], ids=["gz", "zip"])
def test_a_damaged_or_oversized_archive_fails(tmp_path, pack, monkeypatch):
    whole = pack(("id,name\n" + "".join(f"{number},Name{number**3}\n" for number in range(300))).encode())
    flipped = whole[:100] + bytes([whole[100] ^ 1]) + whole[101:]
    for content in (whole[:-5], whole[: len(whole) // 2], flipped):
        with pytest.raises(SourceError, match="cut short or damaged"):
            users(tmp_path, content, path="packed")
    monkeypatch.setattr("connectors.csv.unpacking.MAX_BYTES", 1000)
    with pytest.raises(SourceError, match="limit of 1 GB"):
        users(tmp_path, whole, path="packed")


def test_a_command_gets_no_shell(tmp_path):
    [record] = from_command(tmp_path, [*python("import sys; print('id'); print(sys.argv[1])"), "$HOME&*"])
    assert record.key == "$HOME&*"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (python("print('id\\n1'); exit('Connection \\x1blost')"), "exit code 1. It printed: Connection lost"),
        (python("import os; print('id\\n1', flush=True); os.kill(os.getpid(), 9)"), "signal 9"),
        (python("pass"), "is empty"),
        (["no-such-program"], "cannot be started"),
    ],
)
def test_a_command_that_fails_gives_no_row(tmp_path, command, words):
    with pytest.raises(SourceError, match=words):
        from_command(tmp_path, command)


def test_a_command_that_hangs_is_ended_with_its_children(tmp_path):
    with pytest.raises(SourceError, match="did not finish within 1 s"):
        from_command(tmp_path, ["sh", "-c", "sleep 200 & echo $! > child; echo id; wait"], timeout="1s")
    state = Path("/proc", (tmp_path / "child").read_text().strip(), "stat")
    eventually(lambda: not state.exists() or ") Z" in state.read_text(), "the child's end")


def test_a_helper_that_keeps_standard_error_open_is_not_waited_for(tmp_path):
    helper = "(until [ -e done ]; do sleep 0.1; done) > /dev/null &"
    try:
        assert outcome(from_command(tmp_path, ["sh", "-c", f"{helper} echo id; echo 1"], timeout="30s")) == ["1"]
    finally:
        (tmp_path / "done").touch()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"command": "cat people.csv"}, "as a list"),
        ({"command": ["cat"], "path": "x"}, "not both"),
        ({"command": ["cat"], "max_age": "1h"}, "has no age"),
        ({}, "`path` is missing"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, words):
    with pytest.raises(ValidationError, match=words):
        source(tmp_path, users={"key": "id", **settings})


def test_a_command_cannot_be_watched(site):
    site.source["users"], site.job["watch"] = {"command": ["cat", "people.csv"], "key": "id"}, True
    assert "cannot be watched" in site("check", "--offline", code=2).err
