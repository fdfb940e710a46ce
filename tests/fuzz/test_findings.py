"""The fuzzer's checks, on their samples and on what it has found."""

import pytest

from connectors.scim.filters import local_filter
from syncd.connector import ConfigError, parse_path
from syncd.mapping.filters import dn_parts
from tests.fuzz.parsers import PARSERS


@pytest.mark.parametrize("name", PARSERS)
def test_a_parser_keeps_its_rules(name):
    check, samples = PARSERS[name]
    for data in samples:
        for size in range(len(data) + 1):
            check(data[:size])


def test_a_wrong_escape_in_a_scim_filter_is_named():
    with pytest.raises(ConfigError, match="wrong escape"):
        local_filter(r'userName eq "CORP\ann"')


@pytest.mark.parametrize("escape", [r"\a", r"\ud800"])
def test_a_wrong_escape_in_a_path_is_named(escape):
    with pytest.raises(ValueError, match="wrong escape"):
        parse_path(f'emails[type eq "{escape}"].value')


@pytest.mark.parametrize("text", ["a" * 10**6, "a=" * 10**6 + "\\", "a" + " " * 10**6], ids=["word", "signs", "spaces"])
def test_a_long_value_that_is_no_dn_has_no_parts(text):
    assert dn_parts(text) == []
