"""`include`, `x-` keys, and the check of a change in CI."""

from pathlib import Path

import pytest

from syncd.core.errors import ConfigError
from syncd.settings import document
from syncd.settings.document import Document
from tests.support.site import syncd

MAIN = """\
include: [conf.d/*.yaml]
x-map: &map {userName: "{{ login }}"}
state: {env: UNSET_STATE}
alerts: {urls: [{env: UNSET_URL}]}
sources:
  hr: {type: csv, users: {path: people.csv, key: id}}
jobs:
  first: {source: hr, target: app, users: {map: *map}}
"""
MORE = """\
x-note: anything
targets:
  app: {url: "https://app.example.com/scim", auth: {bearer: {file: missing-token}}}
jobs:
  second:
    source: hr
    target: app
    users:
      map:
        userName: "{{ login }}"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "syncd.yaml").write_text(MAIN)
    (tmp_path / "conf.d" / "more.yaml").write_text(MORE)
    (tmp_path / "conf.d" / "empty.yaml").write_text("# Nothing yet.\n")
    (tmp_path / "people.csv").write_text("id,login\n1,ann\n")
    return tmp_path


def check(folder, more):
    (folder / "conf.d" / "more.yaml").write_text(more)
    return syncd("check", "--offline", "--no-secrets", folder=folder)


def test_included_jobs_work_and_are_checked_without_secrets(folder):
    assert syncd("preview", "second", folder=folder).lines[0]["userName"] == "ann"
    assert check(folder, MORE).code == 0
    assert "more.yaml:3: targets.app.auth.bearer" in syncd("check", "--offline", folder=folder).err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (MORE + "      on_mising: keep\n", "conf.d/more.yaml:11: jobs.second.users.on_mising: unknown key"),
        (MORE + '        title: "{{ a b }}"\n', "conf.d/more.yaml:11: jobs.second.users.map.title"),
        (MORE + "\tx", "conf.d/more.yaml:11: not valid YAML"),
        (MORE.replace("second", "first"), "more.yaml:5: jobs.first: this name is already used at syncd.yaml:8"),
        (MORE + "include: [x.yaml]\n", "more.yaml:11: include: an included file holds only"),
        (MORE + "        name.firstName: x\n", "more.yaml:11: jobs.second.users.map.name.firstName: no such attribute"),
        (MORE + "        department: x\n", "Did you mean 'enterprise:department'?"),
        (MORE + "        emails[type eq 'work'].valeu: x\n", """Did you mean 'emails[type eq "work"].value'?"""),
    ],
)
def test_a_fault_names_the_included_file_and_its_line(folder, more, words):
    result = check(folder, more)
    assert result.code == 2
    assert words in result.err


def test_an_attribute_of_the_servers_own_is_only_a_warning(folder):
    result = check(folder, MORE + "        badgeColour: x\n")
    assert result.code == 0
    assert "badgeColour is not a standard SCIM attribute" in result.out


def test_a_missing_folder_is_not_taken_for_an_empty_one(folder):
    (folder / "conf.d").rename(folder / "moved")
    assert "syncd.yaml:1: include: conf.d does not exist" in syncd("status", folder=folder).err


def test_a_second_config_gets_a_warning(folder):
    result = syncd("preview", "first", "-c", "other.yaml", "--config=syncd.yaml", folder=folder)
    assert (result.code, "only the last -c is read" in result.err) == (0, True)


def test_blocks_that_merge_each_other_many_times_are_read(tmp_path):
    levels = "".join(f"x-{n + 1}: &a{n + 1} {{<<: [{', '.join([f'*a{n}'] * 9)}]}}\n" for n in range(30))
    (tmp_path / "syncd.yaml").write_text(f"x-0: &a0 {{retention: 30d}}\n{levels}journal: *a30\n")
    assert Document(tmp_path / "syncd.yaml").values == {"journal": {"retention": "30d"}}


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "config").glob("*.yaml")), ids=lambda path: path.name
)
def test_the_reader_of_large_configs_gives_the_same_values_and_lines(path, monkeypatch):
    small = Document(path)
    monkeypatch.setattr(document, "_LARGE_CHARACTERS", 0)
    monkeypatch.delattr(document, "YAML")
    large = Document(path)
    assert (large.values, large._lines) == (small.values, small._lines)


@pytest.mark.parametrize(
    ("end", "words"),
    [("a: [b", "not valid YAML"), ("a: *b", "alias"), ("---\na: b", "not valid YAML"), ("a: " + "[" * 9999, "YAML")],
    ids=["open list", "unknown anchor", "two documents", "deep"],
)
def test_a_fault_in_a_large_config_is_worded_as_in_a_small_one(tmp_path, end, words):
    (tmp_path / "syncd.yaml").write_text(f"x-long: {'a' * 60_000}\n{end}\n")
    assert words in syncd("check", "--offline", folder=tmp_path).err


@pytest.mark.parametrize("text", ["k: &ldap:prod sample\n", "k: a\t\n", "k: 'a\x85b'\n"])
def test_odd_yaml_reads_the_same_in_a_large_file(tmp_path, text):
    def read(content):
        (tmp_path / "odd.yaml").write_text(content)
        try:
            return Document(tmp_path / "odd.yaml").values
        except ConfigError as error:
            return str(error)

    assert read(text) == read(text + "#" * 60_000)


def test_a_folded_text_with_a_blank_first_line_is_no_crash(tmp_path):
    (tmp_path / "odd.yaml").write_text("k: >\n  \n    text\n")
    with pytest.raises(ConfigError, match=r"odd\.yaml:3: not valid YAML"):
        Document(tmp_path / "odd.yaml")
