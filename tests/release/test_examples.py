"""The example configs, and the generated reference."""

import json
import re
import runpy
import shutil
import zipfile
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

from syncd.cli.main import app
from tests.doubles.indigo import IndigoDouble
from tests.doubles.oci_audit import OciAuditDouble
from tests.doubles.oracle import OracleDouble
from tests.doubles.soffid import SoffidDouble
from tests.support.http import Front
from tests.support.scim import RealScim
from tests.support.site import syncd

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "config").glob("*.yaml"))
SCHEMA = json.loads((ROOT / "config" / "syncd.schema.json").read_text())


def loaded(path):
    return YAML(typ="safe").load(path)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_valid(path, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for kind, name in re.findall(r"\{(env|credential): ([\w-]+)\}", path.read_text()):
        if kind == "env":
            monkeypatch.setenv(name, "sample-secret")
        else:
            (tmp_path / name).write_text("sample-secret")
    result = syncd("check", "--offline", "-c", path, folder=tmp_path)
    assert result.code == 0, result.err
    jsonschema.validate(loaded(path), SCHEMA)
    assert all(job["guard"]["strict"] for job in loaded(path)["jobs"].values())


def use_example(site, name):
    """Against the site's own server. Gives the target's settings."""
    shutil.copytree(ROOT / "config" / "sample", site.folder / "sample")
    site.config = loaded(ROOT / "config" / f"{name}.yaml")
    [target] = site.config["targets"].values()
    target |= {"url": site.target["url"], "auth": site.target["auth"]}
    return target


@pytest.mark.parametrize(("name", "server"), [("csv", RealScim), ("indigo", IndigoDouble), ("soffid", SoffidDouble)])
def test_an_example_runs(make_site, name, server):
    site = make_site(server())
    use_example(site, name)
    site.run()
    assert (len(site.server.users()), len(site.server.groups()["Leads"])) == (11, 3)
    site.assert_quiet()
    site("reconcile")


def test_the_oracle_example_grants_and_confirms(make_site):
    site = make_site(OracleDouble(audit="empty"))
    site.server.apps.add_app("Payroll", ["Approver"])
    site.server.apps.add_app("Wiki")
    with Front(OciAuditDouble(site.server), ecids=False) as audit:
        use_example(site, "oracle")["oci_audit"] |= audit.application.settings(audit.origin)
        site.run()
        assert (len(site.server.users()), len(site.server.groups()["Leads"])) == (11, 3)
        leads, groups = sorted(site.server.groups()["Leads"]), sorted(site.server.groups())
        assert site.server.grants() == {"Payroll/Approver": leads, "Wiki": groups}
        site.assert_quiet()
        assert site("reconcile", "--json").job["audit"]["confirmed"] == len(site.journal())


def test_the_hr_example_makes_one_account_for_each_person_at_work(site):
    use_example(site, "hr-export")
    site.run()
    first, second = "bo.sample@example.com", "bo.sample2@example.com"
    assert site.server.groups()["Berlin managers"] == {"ada.sample@example.com", first}
    assert (site.server.groups()["Engineering"], site.server.groups()["Training"]) == ({first, second}, {first})
    assert (len(site.server.users()), site.server.raw_user(first)["title"]) == (3, "Engineer")
    site.assert_quiet()


def test_the_example_in_several_files_runs(make_site):
    site, other = make_site(), make_site()
    shutil.copytree(ROOT / "config", site.folder, dirs_exist_ok=True)
    with zipfile.ZipFile(site.folder / "sample" / "drop" / "roster_20260105.zip", "w") as archive:
        archive.write(site.folder / "sample" / "people.csv", "people.csv")
    included = site.folder / "conf.d" / "targets.yaml"
    targets = dict(zip(loaded(included)["targets"], (site.target, other.target), strict=True))
    included.write_text(json.dumps({"targets": targets}))
    site("run", "-c", "several-files.yaml")
    assert len(site.server.users()) == len(other.server.users()) == 12


def test_the_schema_refuses_a_misspelt_key():
    config = loaded(ROOT / "config" / "csv.yaml")
    config["targets"]["app"]["concurency"] = 4
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, SCHEMA)


def test_the_reference_and_the_schema_are_current():
    for path, text in runpy.run_path(ROOT / "scripts" / "reference.py")["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make reference`"


def test_each_command_has_a_file_of_its_name():
    names = [*(command.callback.__name__ for command in app.registered_commands), "state"]
    assert [name for name in names if not (ROOT / "syncd" / "cli" / f"{name}.py").exists()] == []
