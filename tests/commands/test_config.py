"""Config errors name the file, the line and the mend."""

import codecs

import pytest

from tests.support.site import syncd

CONFIG = """\
sources:
  hr:
    type: csv
    users: {path: people.csv, key: id}
targets:
  app:
    url: http://127.0.0.1:9/v2
    auth: {bearer: sample-token}
jobs:
  staff:
    source: hr
    target: app
    schedule: every 5m
    users:
      map:
        userName: "{{ email | lower }}"
        title: Zoë
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "people.csv").write_text("id,email\n1,Ann@example.com\n")

    def run(text, *arguments):
        (tmp_path / "syncd.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return syncd(*arguments, folder=tmp_path)

    return run


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("schedule:", "shedule:", 13, "Did you mean 'schedule'?"),
        ("path:", "pth:", 4, "Did you mean 'path'?"),
        ("type: csv", "type: cvs", 3, "Did you mean 'csv'?"),
        ("source: hr", "source: hrr", 11, "Did you mean 'hr'?"),
        ("    target: app\n", "", 10, "target: this setting is missing"),
        ("every 5m", "every 5", 13, "with its unit"),
        ("every 5m", '"61 * * * *"', 13, "not a schedule"),
        ("schedule: every 5m", "timezone: Europe/Berln", 13, "Did you mean 'Europe/Berlin'?"),
        ('"{{ email | lower }}"', "{{ email | lower }}", 16, "Put quotes around"),
        ("lower", "lowr", 16, "Did you mean 'lower'?"),
        (" }}", " }", 16, "braces"),
        ("userName:", "nickName:", 15, "needs userName"),
        ("title:", "emails.value:", 17, 'emails[type eq "work"].value'),
        ("title:", "userName:", 17, "already set on line 16"),
        ("    target: app", "\ttarget: app", 12, "spaces, not tabs"),
        ("127.0.0.1:9", "app.example.com", 6, "clear text"),
        ("/v2", "/v2/Users", 6, "without /Users or /Groups at its end"),
        ("sample-token", "{env: NO_SUCH_VARIABLE}", 8, "NO_SUCH_VARIABLE is not set"),
        ("sample-token", '"${TOKEN}"', 8, "write {env: TOKEN}"),
        ("email | lower", "email = a", 16, "Compare with =="),
        ("sample-token}", "sample-token, basic: {username: a, password: b}}", 8, "exactly one"),
    ],
)
def test_a_fault(command, old, new, line, words):
    result = command(CONFIG.replace(old, new), "check", "--offline")
    [message] = result.err.splitlines()
    assert (result.code, message.startswith(f"error: syncd.yaml:{line}: "), words in message) == (2, True, True), (
        message
    )
    assert "sample-token" not in message


def test_all_faults_are_listed_at_once(command):
    result = command(CONFIG.replace("path:", "pth:").replace("url:", "uri:").replace("every", "evry"), "run")
    assert (result.code, len(result.err.splitlines())) == (2, 3)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CONFIG.encode(),
        CONFIG.replace("\n", "\r\n").encode("utf-16"),
        CONFIG.replace("  ", "\xa0\xa0").encode(),
        CONFIG.replace(": ", ":\xa0").encode(),
        f"---\n{CONFIG}...\n".encode(),
    ],
)
def test_forms_in_which_it_is_saved(command, saved):
    assert command(saved, "preview", "staff").json["title"] == "Zoë"


@pytest.mark.parametrize("text", ["", "- a", "\0\1\2", "a: &a [*a]", "a: " + "[" * 5000, "x" * 6_000_000], ids=range(6))
def test_what_is_no_config_is_refused(command, text):
    result = command(text, "check")
    assert (result.code, "syncd.yaml" in result.err) == (2, True)


def test_paths_start_at_the_configs_folder(command, tmp_path, tmp_path_factory, monkeypatch):
    command(CONFIG, "check", "--offline")
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    assert syncd("preview", "staff", "-c", tmp_path / "syncd.yaml", folder=elsewhere).json["externalId"] == "1"
    monkeypatch.setenv("SYNCD_CONFIG", str(tmp_path / "syncd.yaml"))
    assert syncd("preview", "staff", folder=elsewhere).json["externalId"] == "1"


def test_secrets_come_from_the_environment_a_file_or_systemd(site, monkeypatch):
    token = site.target["auth"]["bearer"]
    (site.folder / "token").write_text(f"{token}\r\n")
    monkeypatch.setenv("APP_TOKEN", token)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(site.folder))
    for secret in ({"env": "APP_TOKEN"}, {"file": "token"}, {"credential": "token"}):
        site.target["auth"] = {"bearer": secret}
        assert site("check", "--json").json["status"] == "ok"


def test_preview_needs_no_target_and_leaves_no_state(command, tmp_path):
    text = CONFIG[: CONFIG.index("targets:")] + CONFIG[CONFIG.index("jobs:") :].replace("    target: app\n", "")
    assert command(text, "preview", "staff").json == {
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"],
        "externalId": "1",
        "active": True,
        "userName": "ann@example.com",
        "title": "Zoë",
    }
    assert not (tmp_path / "state.db").exists()
