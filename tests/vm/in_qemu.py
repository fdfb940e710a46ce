"""The package and the manual under a live systemd. `make test-vm` runs this. The tests of one class share a machine."""

import json

import pytest

from tests.support.manual import Page
from tests.support.scim import TOKEN
from tests.vm import image
from tests.vm.machine import Machine
from tests.vm.software import APP, add_software

CONFIG, EXPORT, CREDENTIAL = "/etc/syncd/syncd.yaml", "/srv/exports/people.csv", "/etc/syncd/credentials/app-token"
HEADER = "employee_id,first_name,last_name,email\n"


@pytest.fixture(scope="module")
def boot_files(tmp_path_factory):
    work = tmp_path_factory.mktemp("vm")
    image.bootstrap(work / "root")
    add_software(work / "root", work)
    return *image.kernel_and_initrd(work), image.disk_of(work / "root")


@pytest.fixture(scope="class")
def vm(boot_files):
    with Machine(*boot_files) as machine:
        machine("mkdir /srv/exports")
        export(machine, "ada bo cy")
        machine.until("journalctl -u app | grep -i 8080")
        yield machine


def export(vm, names):
    keys = {name: number for number, name in enumerate(("ada", "bo", "cy", "di", "eli"), 1001)}
    vm.write(EXPORT, HEADER + "".join(f"{keys[n]},{n.title()},Sample,{n}@example.com\n" for n in names.split()))


def active(vm):
    """Asks the app, without syncd's code."""
    request = f"Request('{APP}/Users', headers={{'Authorization': 'Bearer {TOKEN}'}})"
    reply = vm(f'python3 -c "from urllib.request import *; print(urlopen({request}).read().decode())"')
    return " ".join(sorted(one["userName"].split("@")[0] for one in json.loads(reply)["Resources"] if one["active"]))


def with_the_app(config):
    return config.replace("https://app.example.com/scim/v2", APP)


def page(vm, name, own=None):
    return Page(
        name, vm, {"make deb": "true", "make demo": "true"} | (own or {}), {CONFIG: with_the_app, CREDENTIAL: TOKEN}
    )


def shown(vm, name, unit="syncd"):
    return vm(f"systemctl show --value -p {name} {unit}")


def wait_for_a_run(vm):
    """Of the daemon that is running now."""
    vm.until(f"""journalctl _PID={shown(vm, "MainPID")} | grep '"event":"run".*"status":"ok"'""")


class TestThePackage:
    def test_the_readme_sets_the_service_up(self, vm):
        page(vm, "README.md").follow("Try it")
        wait_for_a_run(vm)
        assert active(vm) == "ada bo cy"
        assert (shown(vm, "User"), shown(vm, "NRestarts")) == ("syncd", "0")
        assert vm("journalctl -q -u syncd -p warning") == ""

    def test_it_has_a_man_page_and_completion(self, vm):
        assert "syncd block" in vm("zcat /usr/share/man/man1/syncd.1.gz")
        typed = "COMP_WORDS=(syncd rec) COMP_CWORD=1; _syncd_completion syncd; echo ${COMPREPLY[@]}"
        assert vm(f". /usr/share/bash-completion/completions/syncd; {typed}") == "reconcile"

    def test_sudo_works_on_the_state_of_the_running_service(self, vm):
        assert "staff: ok" in vm("sudo syncd status")
        assert "warning" not in vm("sudo syncd check")
        vm("sudo syncd block cy@example.com --yes")
        assert active(vm) == "ada bo"
        vm("sudo syncd unblock cy@example.com --yes && sudo syncd run")
        assert (active(vm), vm("find /var/lib/syncd ! -user syncd")) == ("ada bo cy", "")

    def test_a_bad_reload_fails_and_keeps_the_daemon(self, vm):
        pid = shown(vm, "MainPID")
        for edit, cause in (("s/schedule:/shedule:/", "shedule"), ("/schedule:/d", "no job has a `schedule`")):
            vm(f"sed -i.good '{edit}' {CONFIG}")
            vm("sudo systemctl reload syncd", code=1)
            assert cause in vm("journalctl -u syncd -p err")
            vm(f"mv {CONFIG}.good {CONFIG}")
        assert (shown(vm, "ActiveState"), shown(vm, "MainPID")) == ("active", pid)

    def test_a_good_reload_takes_effect(self, vm):
        pid = shown(vm, "MainPID")
        export(vm, "ada bo cy di")
        vm(f"sed -i 's/every 15m/every 20s/' {CONFIG}")
        assert "earlier version of this config" in vm("sudo syncd status")
        vm("sudo systemctl reload syncd")
        vm.until("journalctl -u syncd | grep di@example.com")
        assert (active(vm), shown(vm, "MainPID")) == ("ada bo cy di", pid)
        vm(f"sed -i 's/every 20s/every 15m/' {CONFIG} && sudo systemctl reload syncd")

    def test_a_credential_may_have_any_name(self, vm):
        vm(f"mv {CREDENTIAL} {CREDENTIAL}-2 && sed -i 's/app-token/app-token-2/' {CONFIG}")
        vm("sudo systemctl restart syncd")
        wait_for_a_run(vm)

    def test_the_watchdog_replaces_a_frozen_daemon(self, vm):
        export(vm, "ada bo di")
        vm(f"kill -STOP {shown(vm, 'MainPID')}")
        vm.until("systemctl show -p NRestarts syncd | grep =1 && systemctl is-active syncd")
        wait_for_a_run(vm)
        assert active(vm) == "ada bo di"
        assert "Watchdog timeout" in vm("journalctl -u syncd")

    def test_an_upgrade_restarts_the_service_and_keeps_all(self, vm):
        pid, kept = shown(vm, "MainPID"), f"cat {CONFIG} {CREDENTIAL}-2 && syncd log"
        before = vm(kept)
        page(vm, "docs/guides/upgrading.md", {"dist/syncd_*.deb": "newer.deb"}).follow("Install a newer package")
        assert (shown(vm, "ActiveState"), shown(vm, "MainPID") != pid) == ("active", True)
        wait_for_a_run(vm)
        assert vm(kept) == before

    def test_the_timer_runs_the_jobs(self, vm):
        page(vm, "docs/service.md").follow("A timer in place of the daemon")
        export(vm, "ada bo di eli")
        vm("date -s '+16 minutes'")
        vm.until("journalctl -u syncd-run | grep eli@example.com && ! systemctl status syncd-run")
        vm.until("systemctl show -p ActiveState syncd-run | grep =inactive")
        assert (active(vm), shown(vm, "Result", "syncd-run")) == ("ada bo di eli", "success")
        assert shown(vm, "ActiveState") == "inactive"

    def test_removal_keeps_the_state(self, vm):
        page(vm, "docs/guides/upgrading.md").follow("Remove syncd")
        assert shown(vm, "ActiveState", "syncd-run.timer") == "inactive"
        vm(f"apt purge syncd && test -s /var/lib/syncd/state.db && test -s {CONFIG} && test ! -e /usr/lib/syncd")


class TestAFailedFirstStart:
    def test_it_says_why(self, vm):
        vm(f"apt install ./dist/syncd_*.deb && syncd init {EXPORT}")
        vm.write(CONFIG, with_the_app(vm(f"cat {CONFIG}")))
        vm("systemctl enable --now syncd", code=1)
        assert CREDENTIAL in vm("journalctl -u syncd -p err")
        vm("systemctl stop syncd")

    def test_a_run_as_root_does_not_lock_the_service_out(self, vm):
        vm(f"rm -f /var/lib/syncd/state.db* && mv {CONFIG} /root/first.yaml")
        page(vm, "docs/getting-started.md").follow("Your first job")
        wait_for_a_run(vm)
        assert active(vm) == "ada bo cy"

    def test_the_practice_state_can_be_put_away(self, vm):
        page(vm, "docs/getting-started.md").follow("Start again after practising")
        assert "staff: new" in vm("sudo syncd status")


class TestFromRelease10:
    def test_the_old_release_runs(self, vm):
        vm("mv release-1.0/installed /opt/syncd && ln -s /opt/syncd/bin/syncd /usr/local/bin/")
        vm("cd release-1.0/systemd && systemd-sysusers $PWD/syncd.sysusers && cp *.service *.timer /etc/systemd/system")
        vm(f"syncd init {EXPORT} -c {CONFIG} && mkdir -p /etc/credstore && echo {TOKEN} > /etc/credstore/app-token")
        vm.write(CONFIG, with_the_app(vm(f"cat {CONFIG}")))
        vm("systemctl daemon-reload && systemctl enable --now syncd")
        wait_for_a_run(vm)
        assert (active(vm), "1.0.0" in vm("syncd --version")) == ("ada bo cy", True)

    def test_the_package_takes_its_state_over(self, vm):
        export(vm, "ada bo di")
        page(vm, "docs/guides/upgrading.md").follow("Move from pip to the package")
        wait_for_a_run(vm)
        assert (active(vm), shown(vm, "FragmentPath").endswith("/lib/systemd/system/syncd.service")) == (
            "ada bo di",
            True,
        )
        writes = [json.loads(line) for line in vm("syncd log --key cy@example.com --json").splitlines()]
        assert [write["op"] for write in writes] == ["create", "disable"]

    def test_the_old_release_opens_the_backup(self, vm):
        vm("systemctl stop syncd && cd /var/lib/syncd && rm -f state.db state.db-* && cp *0001.backup state.db")
        assert "create user cy@example.com" in vm("/opt/syncd/bin/syncd log")


class TestWithoutThePackage:
    def test_the_manual_sets_the_service_up(self, vm):
        page(vm, "docs/service.md").follow("Without the package")
        page(vm, "docs/getting-started.md", {f"init {EXPORT}": f"init {EXPORT} -c {CONFIG}"}).follow("Your first job")
        wait_for_a_run(vm)
        vm("sudo systemctl reload syncd")
        assert active(vm) == "ada bo cy"
