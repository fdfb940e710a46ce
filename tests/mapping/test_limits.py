"""No record and no expression can hold a run up."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncd.mapping import meter
from syncd.mapping.meter import Meter
from syncd.mapping.patterns import Patterns
from tests.mapping.test_expressions import evaluate
from tests.support.site import crowd

ENDLESS = "regex_search('^(a|aa)+$')"
TRAP = "a" * 80 + "!"


@pytest.fixture(autouse=True)
def _short_limit(monkeypatch):
    monkeypatch.setattr(meter, "SECONDS", 0.1)


@pytest.mark.parametrize(
    "template",
    [
        f"{{{{ text | {ENDLESS} }}}}",
        "{{ text | regex_replace('^(a|aa)+$', '') }}",
        "{{ [text] | map('regex_search', '^(a|aa)+$') | list }}",
        "{% for a in text * 99 %}{% for b in text * 99 %}{% for c in text %}{% endfor %}{% endfor %}{% endfor %}",
    ],
)
def test_a_slow_expression_is_stopped(template):
    with pytest.raises(ValueError, match="takes too long"):
        evaluate(template, text=TRAP)


@pytest.mark.parametrize(
    "template",
    [
        "{{ 9 ** (9 ** 9) }}",
        "{{ 2 ** (n | int) }}",
        "{{ 'x' * (n | int) }}",
        "{{ [['x' * 999999] * 999] * 999 }}",
        "{{ n.zfill(n | int) }}",
        "{{ n | center(width=n | int) }}",
        "{{ [n] | map('center', n | int) | list }}",
        "{{ '%99999999999s' % n }}",
        "{{ '%*s' | format(n | int, n) }}",
        "{{ '{:x>99999999999}'.format(n) }}",
        "{{ '{:{}}'.format(n, n) }}",
        "{{ ('x' * 999999) | replace('x', 'y' * 999999) }}",
        "{{ ('x' * 999999) | regex_replace('x', 'y' * 999999) }}",
        "{{ ('x' * 999999).join('y' * 999999) }}",
        "{{ ('x' * 999999) | wordwrap(1) }}",
        "{{ 1 | round(-(n | int)) }}",
        "{{ [1] | slice(n | int) | list }}",
        "{% set a = n * 999999 %}" + "{% set a = a ~ a %}" * 40,
        "{% set a = [n * 99999] %}" + "{% set a = [a, a] %}" * 60 + "{{ a }}",
    ],
)
def test_a_huge_result_is_refused(template, monkeypatch):
    monkeypatch.setattr(meter, "SECONDS", 60)
    with pytest.raises(ValueError, match="far too large"):
        evaluate(template, n="99999999999")


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("{{ 2 ** 10 * 3 % 1000 }}", 72),
        ("{{ code.zfill(6) ~ '-' * 2 }}", "000007--"),
        ("{{ '20260101999-%05d' % (code | int) }}", "20260101999-00007"),
        ("{{ '{:>4}/{}'.format(code, 99999999999) }}", "007/99999999999"),
        ("{{ '{:0>{}}'.format(900000001, 10) }}", "0900000001"),
        ("{{ '%0*d' | format(10, 900000001) }}", "0900000001"),
        ("{{ 'X-1' | replace('X', 900000001) }}", "900000001-1"),
        ("""{{ '{"org": 1234567890, "a": "%s"}' | format(code) }}""", '{"org": 1234567890, "a": "007"}'),
        ("{{ all.mail | map('lower') | join(', ') }}", "a@example.com, b@example.com"),
        ("{{ '+'.join(all.mail | map('length') | map('string')) }}", "13+13"),
        ("{% for one in all.mail %}{{ one[0] }}{{ '/' if not loop.last }}{{ loop.length }}{% endfor %}", "A/2b2"),
        ("{% for one in ['a', 'b'] %}{{ one }}{% else %}none{% endfor %}", "ab"),
    ],
)
def test_ordinary_work_is_not_refused(template, value):
    assert evaluate(template) == value


PARTS = r"\w \W \b \s \d [\W_] [^\w.-] [\w-] []\w] [^\W\d] \\w a{e} \w{2} (\w+) . ^ $ a* | (?i:É)".split()  # noqa: SIM905


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PARTS), min_size=1, max_size=4), st.text("aé_-. ]1²कि\u0301‿\u200dⓐ{e}\\w", max_size=8))
def test_a_pattern_means_what_it_means_to_python(parts, text):
    pattern = "".join(parts)
    assert Patterns(Meter()).replace(text, pattern, r"<\g<0>>") == re.sub(pattern, r"<\g<0>>", text)


CASE_PARTS = ["i", "yi", "I", r"\u0131", "[^a-z]", "[a-z]", r"[\W_]", r"\w", r"\W", r"\s", r"\S", r"[^\s]", r"\b"]
CASE_PARTS += [r"\B", "[[:space:]]", "(?-i:i)", "(?i:i)", "(i|x)+", r"\151", r"(?a:\w)"]


@pytest.mark.filterwarnings("ignore:Possible nested set")
@settings(max_examples=1000)
@given(
    st.sampled_from(["", "(?i)", "(?ai)", "(?x)", "(?P<id>)"]),
    st.lists(st.sampled_from(CASE_PARTS), min_size=1, max_size=3),
    st.text("yiI\u0131\u0130\u03b9\u0399\u0345\x1c s]", max_size=6),
)
def test_so_it_does_with_any_letter_case(flags, parts, text):
    pattern = flags + "".join(parts)
    assert Patterns(Meter()).replace(text, pattern, r"<\g<0>>") == re.sub(pattern, r"<\g<0>>", text)


def test_a_comment_in_a_verbose_pattern_is_no_part_of_it():
    assert Patterns(Meter()).search("ann lee", "(?x) (\\w+) # [sic-a] (\n [ ] lee") == "ann"


def test_a_record_that_passes_the_deadline_is_bad_and_the_others_are_synced(site):
    site.load(crowd(20, title="aa"))
    site.users["where"] = f"title | {ENDLESS} != ''"
    site.people = crowd(21, title="aa") | crowd(10, title=TRAP)
    errors = site.run(code=1).errors
    assert sorted(map(int, errors)) == list(range(1, 11))
    assert all("takes too long" in message for message in errors.values())
    assert len(site.server.active()) == 21
