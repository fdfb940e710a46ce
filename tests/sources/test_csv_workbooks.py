"""Spreadsheets through the file source."""

import io
from datetime import date, datetime

import openpyxl
import pytest
from odf import table, text
from odf.opendocument import OpenDocumentSpreadsheet

from connectors.csv.source import CsvSource
from syncd.connector import SourceError
from tests.sources.test_csv import outcome, save, users, values

ROWS = [
    ["Staff list"],
    [],
    [None, "ID", "Name", "Start", "Hours", "Remote"],
    [None, 1042, " Zoë ", date(2024, 3, 1), 37.5, True],
    [],
    [None, "007", "Bo", None, 40.0, False],
]
EXPECTED = [
    {"id": "1042", "name": "Zoë", "start": "2024-03-01", "hours": "37.5", "remote": "true"},
    {"id": "007", "name": "Bo", "hours": "40", "remote": "false"},
]


def xlsx(edit=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods_cell(value):
    match value:
        case None:
            return table.TableCell()
        case bool():
            return table.TableCell(valuetype="boolean", booleanvalue=str(value).lower())
        case int() | float():
            return table.TableCell(valuetype="float", value=value)
        case date():
            return table.TableCell(valuetype="date", datevalue=value.isoformat())
    cell = table.TableCell(valuetype="string")
    cell.addElement(text.P(text=value))
    return cell


def ods(**sheets):
    book = OpenDocumentSpreadsheet()
    for title, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=title))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row or [None]:
                line.addElement(ods_cell(value))
    book.write(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("make", [xlsx, ods])
class TestEachFormat:
    def test_cells_arrive_as_text_with_their_rows(self, tmp_path, make):
        found = users(tmp_path, make(Staff=ROWS), path="people.book")
        assert list(map(values, found)) == EXPECTED
        assert [record.origin for record in found] == ["people.book row 4", "people.book row 6"]

    def test_the_sheet_with_the_key_is_found(self, tmp_path, make):
        found = users(tmp_path, make(Notes=[["Read me"]], Blank=[], Staff=ROWS), path="p.book")
        assert [record.origin for record in found] == [f"p.book sheet 'Staff' row {n}" for n in (4, 6)]

    def test_two_such_sheets_need_the_setting(self, tmp_path, make):
        content = make(Old=[["id"], [1]], Staff=ROWS)
        with pytest.raises(SourceError, match=r"several sheets: Old, Staff.*`sheet: "):
            users(tmp_path, content)
        assert list(map(values, users(tmp_path, content, sheet="staff"))) == EXPECTED
        with pytest.raises(SourceError, match="Did you mean 'Staff'"):
            users(tmp_path, content, sheet="Stuff")

    def test_a_cut_or_empty_workbook_fails(self, tmp_path, make):
        with pytest.raises(SourceError, match="cut short"):
            users(tmp_path, make(Staff=ROWS)[:-100])
        with pytest.raises(SourceError, match="is empty"):
            users(tmp_path, make(Staff=[]))

    def test_a_key_too_long_for_a_number_is_reported(self, tmp_path, make):
        found = users(tmp_path, make(Staff=[["id"], [123456789012345], [1234567890123456789]]), path="p.book")
        assert outcome(found) == ["123456789012345", (None, "p.book row 3")]

    def test_a_sample_skips_the_title(self, tmp_path, make):
        sample = CsvSource.sample(save(tmp_path / "people.book", make(Staff=ROWS)))
        assert [(row["ID"], row["Name"]) for row in sample] == [("1042", "Zoë"), ("007", "Bo")]


def test_times_and_inexact_fractions_read_as_shown(tmp_path):
    noon = datetime.fromisoformat("2024-03-01T12:30:00")
    [record] = users(tmp_path, xlsx(Staff=[["id", "at", "share"], [1, noon, 0.1 + 0.7]]))
    assert values(record) == {"id": "1", "at": "2024-03-01T12:30:00", "share": "0.8"}


def test_a_cell_merged_downward_belongs_to_each_row(tmp_path):
    rows = [["id", "team"], [1, "Sales"], [2], [3]]
    found = users(tmp_path, xlsx(lambda book: book["Staff"].merge_cells("B2:B3"), Staff=rows))
    assert [record.fields["team"] for record in found] == [["Sales"], ["Sales"], []]


def test_a_hidden_sheet_is_passed_over(tmp_path):
    content = xlsx(lambda book: setattr(book["Old"], "sheet_state", "hidden"), Staff=ROWS, Old=[["id"], [1]])
    assert list(map(values, users(tmp_path, content))) == EXPECTED


def test_a_value_in_the_far_corner_is_refused_but_formatting_there_is_not(tmp_path):
    with pytest.raises(SourceError, match="Delete stray cells"):
        users(tmp_path, xlsx(lambda book: book["Staff"].cell(1_000_000, 16_000, "x"), Staff=ROWS))
    formatted = xlsx(lambda book: setattr(book["Staff"].cell(1_000_000, 16_000), "style", "Good"), Staff=ROWS)
    assert list(map(values, users(tmp_path, formatted))) == EXPECTED


def test_text_under_a_spreadsheets_name_is_read_as_text(tmp_path):
    assert outcome(users(tmp_path, "id\tname\n1\tAnn\n", path="export.xls")) == ["1"]
