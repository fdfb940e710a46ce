"""Which faults hurt one record, which stop removals, and which fail the read."""

import os
import threading
import time
from contextlib import contextmanager

import pytest

from connectors.csv.files import MAX_BYTES
from connectors.tables.cells import MAX_FIELD
from syncd.connector import Record, SourceError
from tests.sources.test_csv import outcome, save, source, users, values
from tests.support.machine import eventually

START = "id,name,city\n1,Ann,Oslo\n"
LINE_3 = "people.csv line 3"


@pytest.mark.parametrize(
    ("row", "key", "message"),
    [
        ("2,Bo", "2", "too few fields: 2 of 3"),
        ("2,Smith, Bo,Rome", "2", "too many fields: 4, not 3"),
        ("2,Smith, Bo,", "2", "too many fields"),
        ('2,"Bo" Smith,Rome', "2", "text follows a closing quote"),
        pytest.param("Bo,Rome", None, "too few fields", id="the key is the missing field"),
        pytest.param("2", None, "too few fields", id="the key may be cut"),
        pytest.param("2,Bo,Rome4,Di,Bern", None, "too many fields", id="two rows run together"),
        pytest.param('2,"Bo,Rome\n4,Di",Bern', None, "until line 4", id="two stray quotes"),
        ('""\t', None, "text follows a closing quote"),
        ("Total: 3", None, "too few fields"),
        (" ,Bo,Rome", None, "the key 'id' is empty"),
        ("1.23E+11,Bo,Rome", None, "a spreadsheet has replaced"),
        ('"1,23E+11",Bo,Rome', None, "a spreadsheet has replaced"),
        ("#N/A,Bo,Rome", None, "a spreadsheet has replaced"),
    ],
)
def test_a_bad_row_keeps_its_key_only_when_that_is_certain(tmp_path, row, key, message):
    found = users(tmp_path, f"{START}{row}\n3,Cy,Riga\n")
    assert outcome(found) == ["1", (key, LINE_3), "3"]
    assert message in found[1].message


@pytest.mark.parametrize(
    "text",
    ["name,id,room\nAnn,1,10\nBo,5,2,11\n", "id,manager,name\n1,9,Ann\n9,Bo\n"],
    ids=["the key is not first", "its neighbour looks the same"],
)
def test_a_shifted_column_is_never_taken_for_the_key(tmp_path, text):
    assert outcome(users(tmp_path, text)) == ["1", (None, LINE_3)]


def test_a_shifted_row_that_a_spreadsheet_has_padded_is_still_bad(tmp_path):
    found = users(tmp_path, "id,name,city,\n1,Ann,Oslo,\n2,Smith,Bo,Rome\n")
    assert outcome(found) == ["1", ("2", LINE_3)]


def test_duplicate_keys_arrive_with_their_lines(tmp_path):
    found = users(tmp_path, START + "1,Bo,Rome\n")
    assert [(record.key, record.origin) for record in found] == [("1", "people.csv line 2"), ("1", LINE_3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff\r\n,,\n", "is empty"),
        (START + "2,B", "cut short: line 3 ends after 2 of 3 fields"),
        (START + '2,Bo,"Ro', "line 3 opens a quote"),
        (START + '2,"Bo,Rome\n3,Cy,Riga\n', "line 3 opens a quote"),
        (START + '2,"Bo,Rome\n3,"Cy",Riga\n4,Di,Bern\n', "line 3 opens a quote"),
        ('id,"name,city\n1,Ann,Oslo\n', "line 1 opens a quote"),
        (START + "\0" * 4096, "ends in NUL bytes"),
        ((START + "2,Bo,Malmö").encode()[:-1], "cut short: line 3 ends in the middle of a character"),
        ((START + "2,Bo,北京").encode()[:-2], "cut short: line 3"),
        ((START + "2,Bo,Rome").encode("utf-16")[:-1], "cut short: line 3"),
        ((START + "2,Zoë,Rome\n").encode() + b"3,Ren\xe9,Riga\n", "mixes encodings.*line 4"),
        (b"\xef\xbb\xbf" + START.encode() + b"2,Ren\xe9,Riga\n", "line 3 is not valid utf-8"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03KL", "cut short or damaged"),
        (b"7z\xbc\xaf\x27\x1c\0\x04\0\0\0\0KL", "neither text nor a spreadsheet"),
        ("id,name,Name \n1,a,b\n", "line 1 has the column 'Name' twice, as columns 2 and 3"),
        ("ids,name\n1,Ann\n", r"no column 'id'\. Did you mean 'ids'\?"),
        ("1,Ann,Oslo\n2,Bo,Rome\n", "no column 'id'"),
        ("1,Ann,Oslo\nid,name,city\n2,Bo,Rome\n", "line 1 looks like data"),
        ("1,Ann,Oslo\n2,Bo,Rome\nid,name,city\n", "line 1 looks like data"),
        ("id,city\n1,Oslo\n", "line 1 has no field 'name'"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_an_incomplete_or_unclear_file_fails_the_read(tmp_path, content, message):
    with pytest.raises(SourceError, match=message):
        users(tmp_path, content, "name")


def test_no_cut_gives_a_wrong_value_unless_it_falls_in_a_bare_last_field(tmp_path):
    whole = 'id,name,city\n1,"Zoë, Jr",Oslo\n22,李,"Rio\nSul"\n'.encode()
    right = {record.key: values(record) for record in users(tmp_path, whole)}
    wrong = set()
    for size in range(len(whole)):
        try:
            found = users(tmp_path, whole[:size], "city")
        except SourceError:
            continue
        assert all(isinstance(item, Record) for item in found)
        wrong |= {(r.key, values(r).get("city", "")) for r in found if values(r) != right[r.key]}
    assert wrong == {("1", ""), ("1", "O"), ("1", "Os"), ("1", "Osl"), ("22", "")}


def test_a_header_alone_is_nobody(tmp_path):
    assert users(tmp_path, "id,name\n") == []


def test_columns_that_only_resemble_each_other_clash_when_read(tmp_path):
    text = "id,Phone,Phone #\n1,a,b\n"
    assert outcome(users(tmp_path, text)) == ["1"]
    with pytest.raises(SourceError, match="'Phone #' twice"):
        users(tmp_path, text, "phone")


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(SourceError, match="No such file"):
        list(source(tmp_path).read("users", frozenset()))
    os.mkfifo(tmp_path / "people.csv")
    with pytest.raises(SourceError, match="a pipe"):
        list(source(tmp_path).read("users", frozenset()))


def test_max_age_refuses_an_export_that_has_stopped(tmp_path):
    assert outcome(users(tmp_path, START, max_age="1h")) == ["1"]
    with pytest.raises(SourceError, match=r"last written on .*`max_age`"):
        users(tmp_path, START, max_age="30s")


def test_a_field_may_be_large_but_not_over_the_limit(tmp_path):
    assert len(values(users(tmp_path, f"id,a\n1,{'x' * 1_000_000}\n")[0])["a"]) == 1_000_000
    for field in ("x" * (MAX_FIELD + 1), '"' + ("x" * 999 + "\n") * 4001):
        with pytest.raises(SourceError, match=r"line 2 .* limit of 4,000,000 characters"):
            users(tmp_path, f"id,a\n1,{field}\n")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    os.truncate(save(tmp_path / "people.csv", START), MAX_BYTES + 1)
    with pytest.raises(SourceError, match="limit of 1 GB"):
        list(source(tmp_path).read("users", frozenset()))


def append(path, text="2,Bo,Rome\n"):
    with path.open("a") as file:
        file.write(text)


def replace(path):
    save(path.with_suffix(".new"), START + "2,Bo,Rome\n").rename(path)


@pytest.mark.parametrize("change", [append, replace, os.unlink, lambda path: path.write_text(START.upper())])
def test_a_file_that_changes_while_it_is_read_fails(tmp_path, change):
    path = save(tmp_path / "people.csv", START)
    reading = source(tmp_path).read("users", frozenset())
    next(reading)
    change(path)
    with pytest.raises(SourceError, match="changed while it was being read"):
        list(reading)


@contextmanager
def running(work):
    stop = threading.Event()
    thread = threading.Thread(target=work, args=[stop])
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def slow_export(path):
    def export(stop):
        while not stop.wait(0.02):
            append(path)

    return running(export)


def test_a_file_read_between_two_writes_of_its_export_fails(tmp_path):
    path = save(tmp_path / "people.csv", START, age=0)
    with slow_export(path), pytest.raises(SourceError, match="changed while it was being read"):
        list(source(tmp_path).read("users", frozenset()))


def test_an_edit_just_after_a_watchs_first_call_is_not_lost(tmp_path):
    path = save(tmp_path / "people.csv", START)
    calls = []

    def changed():
        calls.append(len(calls) or replace(path))

    with running(lambda stop: source(tmp_path).watch(changed, stop)):
        eventually(lambda: calls[1:], "the edit")


def test_a_watch_fires_once_for_each_finished_file(tmp_path):
    path = save(tmp_path / "people.csv", START)
    sizes = []
    with running(lambda stop: source(tmp_path).watch(lambda: sizes.append(path.stat().st_size), stop)):
        eventually(lambda: sizes, "the first look")
        sizes.clear()
        path.write_text("")
        time.sleep(1.5)
        with slow_export(path):
            time.sleep(1.5)
        exported = path.stat().st_size
        eventually(lambda: sizes, "the finished export")
        replace(path)
        eventually(lambda: sizes[1:], "the renamed file")
        time.sleep(0.5)
    assert sizes == [exported, path.stat().st_size]
