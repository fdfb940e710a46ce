from datetime import date

import pytest

from syncd.mapping.expressions import TODAY, Compiler

FIELDS = {
    "first_name": ["Zoë"],
    "last": ["Groß-Łukasz"],
    "mail": ["A@example.com", "b@example.com"],
    "code": ["007"],
    "empty": [],
    "hostile": ["{{ 7 * 7 }}"],
    "dn": [r"cn=Sample\, Ann,ou=Sales,ou=People,dc=example"],
    TODAY: [date(2026, 3, 15)],
}


def evaluate(template, order=None, **fields):
    compiler = Compiler(tables={"sites": {"007": "Berlin"}}, date_order=order)
    return compiler.value(template).evaluate(FIELDS | {name: [value] for name, value in fields.items()})


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("{{ First_Name }}", "Zoë"),
        ("{{ code }}", "007"),
        ("{{ code | int }}", 7),
        ("{{ code == '007' }}", True),
        ("{{ hostile }} {{ hostile }}", "{{ 7 * 7 }} {{ 7 * 7 }}"),
        ("{{ mail }}", "A@example.com"),
        ("{{ all.mail | lower }}", ["a@example.com", "b@example.com"]),
        ("{{ mail.split('@')[0] }}", "A"),
        ("{{ empty }}", None),
        ("{{ empty }} {{ empty }}", None),
        ("{{ empty | default('none') }}", "none"),
        ("{{ (first_name ~ '.' ~ last) | ascii | lower }}", "zoe.gross-lukasz"),
        ("{{ code | regex_replace('^0+', 'n') }}", "n7"),
        ("{{ code | lookup('sites') }}", "Berlin"),
        ("{{ last | lookup('sites', 'Elsewhere') }}", "Elsewhere"),
        ("{{ dn | dn_part('cn') }}", "Sample, Ann"),
        ("{{ dn | dn_parts('ou') }}", ["Sales", "People"]),
        ("{{ ['Ja' | bool, 'N' | bool, empty | bool(empty=true)] }}", [True, False, True]),
        ("{{ '2026-03-01' | date + 14 | days <= today }}", True),
        ("{{ '31.12.9999' | date + 30 | days > today }}", True),
        ("{{ empty | date < today }}", False),
        ("{% if code %}a{% else %}b{% endif %}", "a"),
        (
            [{"value": "{{ mail }}", "type": "work"}, {"value": "{{ empty }}", "type": "home"}],
            [{"value": "A@example.com", "type": "work"}],
        ),
    ],
)
def test_value(template, value):
    assert evaluate(template) == value


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-31",
        "2026/1/31",
        "31.01.2026",
        "31/01/2026",
        "1/31/2026",
        "20260131",
        "20260131080000Z",
        "2026-01-31T08:00:00+01:00",
        "31 Jan 2026",
        "31-JAN-26",
        "January 31st, 2026",
        "Sat, 31 Jan 2026 08:00",
        "134142912000000000",
    ],
)
def test_dates_in_the_usual_spellings(text):
    assert evaluate("{{ day | date }}", day=text) == "2026-01-31"


def test_day_and_month_are_never_guessed():
    with pytest.raises(ValueError, match="date_order"):
        evaluate("{{ day | date }}", day="01/02/2026")
    assert [evaluate("{{ day | date }}", order, day="01/02/2026") for order in ("dmy", "mdy")] == [
        "2026-02-01",
        "2026-01-02",
    ]


@pytest.mark.parametrize(
    ("template", "words"),
    [
        ("{{ last | bool }}", "neither yes nor no"),
        ("{{ last | int }}", "not a number"),
        ("{{ last | lookup('sites') }}", "not in the look-up table"),
        ("{{ '李' | ascii }}", "no ASCII form"),
        ("{{ '2026-02-30' | date }}", "no day of the calendar"),
        ("{{ (code | lower).__class__ }}", "unsafe"),
    ],
)
def test_nonsense_is_an_error_and_no_value(template, words):
    with pytest.raises(Exception, match=words):
        evaluate(template)
