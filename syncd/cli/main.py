"""The command line's grammar. A command's work is in the file of its name, imported late so that `--help` is quick."""

import atexit
import gc
import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from syncd.cli.libraries import load_lightly
from syncd.core.errors import SyncdError

app = typer.Typer(
    help="Makes SCIM servers follow a directory, a file or a database. New here? Try `syncd demo`.",
    epilog="Exit codes: 0 done; 1 failed, in whole or in part; 2 wrong usage or config; 3 held; 4 drift.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
state = typer.Typer(help="Back up, move and mend the state.", no_args_is_help=True, rich_markup_mode=None)


def _job_names(context: typer.Context, incomplete: str) -> list[str]:
    from syncd.settings.config import find_config
    from syncd.settings.document import Document

    try:
        given = context.params.get("config")
        jobs = Document(find_config(given and Path(given))).values.get("jobs")
    except SyncdError:
        return []
    return [name for name in jobs if name.startswith(incomplete)] if isinstance(jobs, dict) else []


ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="Default: $SYNCD_CONFIG, ./syncd.yaml, /etc/syncd/syncd.yaml."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="On a terminal, log each write and cut no list short.")]
Job = Annotated[str, typer.Argument(metavar="JOB", autocompletion=_job_names)]
Jobs = Annotated[list[str] | None, typer.Argument(metavar="JOB", help="Default: all.", autocompletion=_job_names)]
Who = Annotated[str, typer.Argument(metavar="WHO", help="A person's key or name.")]
Person = Annotated[str, typer.Argument(metavar="WHO", help="A person's key, login or email, or a part of their name.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
KindName = Annotated[str, typer.Option("--kind", metavar="KIND", help="users, groups, or a custom resource's name.")]
Moment = "2026-01-31, 2026-01-31T08:00, or how long ago, such as 2h."


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"syncd {version('syncd')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    load_lightly()


@app.command()
def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Keep the server up afterwards.")] = False,
    folder: Annotated[Path | None, typer.Option("--dir", help="A new folder. Default: ./syncd-demo.")] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", hidden=True)] = None,
) -> None:
    """See the whole story on sample data, against an embedded server."""
    from syncd.cli.demo import tell_story

    tell_story(folder or (config and config.parent), serve)


@app.command()
def init(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="An export to propose a mapping for.")] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="Default: ./syncd.yaml, or with the package and sudo, /etc/syncd/syncd.yaml.",
        ),
    ] = None,
) -> None:
    """Write a commented starter config."""
    from syncd.cli.init import write_starter

    write_starter(config, file)


@app.command()
def check(
    config: ConfigFile = None,
    offline: Annotated[bool, typer.Option("--offline", help="Only the config and its secrets.")] = False,
    no_secrets: Annotated[bool, typer.Option("--no-secrets", help="With --offline: read no secret, as in CI.")] = False,
    write: Annotated[bool, typer.Option("--write", help="Also try each write, on throwaway accounts.")] = False,
    alerts: Annotated[bool, typer.Option("--alerts", help="Also send a test alert.")] = False,
    json: Json = False,
) -> None:
    """Validate the config, and try every source and target."""
    from syncd.cli.check import check

    if offline and write:
        raise typer.BadParameter("give --offline or --write, not both.")
    if no_secrets and (alerts or not offline):
        raise typer.BadParameter("--no-secrets goes with --offline, and not with --alerts.")
    raise typer.Exit(check(config, offline, not no_secrets, write, alerts, json))


@app.command()
def preview(
    job: Job, config: ConfigFile = None, json: Annotated[bool, typer.Option("--json", hidden=True)] = True
) -> None:
    """Print the mapped resources as SCIM JSON. Needs no target."""
    from syncd.cli.preview import preview

    raise typer.Exit(preview(config, job))


@app.command()
def plan(
    jobs: Jobs = None,
    config: ConfigFile = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save it for `syncd apply`.")] = None,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Show what a run would do. Writes nothing to a target."""
    from syncd.cli.plan import plan
    from syncd.cli.session import Session

    raise typer.Exit(plan(Session(config, json, verbose), jobs, out))


@app.command()
def run(
    jobs: Jobs = None,
    config: ConfigFile = None,
    only: Annotated[str | None, typer.Option("--only", metavar="KEY", help="Sync one person, by key or name.")] = None,
    scheduled: Annotated[bool, typer.Option("--scheduled", help="For timers: obey `pause`, send alerts.")] = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Plan and apply, once."""
    from syncd.cli.run import run
    from syncd.cli.session import Session

    raise typer.Exit(run(Session(config, json, verbose), jobs, only, scheduled))


@app.command()
def show(
    run: Annotated[int, typer.Argument(metavar="RUN", min=1, max=2**31 - 1)],
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show what a run did, or what a held one would do."""
    from syncd.cli.show import show

    show(config, run, json)


@app.command()
def apply(
    plan: Annotated[str, typer.Argument(metavar="FILE-or-RUN", help="A saved plan, or a held run's number.")],
    config: ConfigFile = None,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Apply exactly a saved or held plan. Refuses a stale one."""
    from syncd.cli.apply import apply
    from syncd.cli.session import Session

    raise typer.Exit(apply(Session(config, json, verbose), plan))


@app.command()
def reconcile(
    jobs: Jobs = None,
    config: ConfigFile = None,
    repair: Annotated[bool, typer.Option("--repair", help="Restore what syncd manages.")] = False,
    disable: Annotated[
        bool, typer.Option("--disable-unmanaged", help="Disable accounts that belong to nobody.")
    ] = False,
    yes: Yes = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Compare the target with the state, and ECIDs with its audit trail."""
    from syncd.cli.reconcile import reconcile
    from syncd.cli.session import Session

    raise typer.Exit(reconcile(Session(config, json, verbose), jobs, repair, disable, yes))


@app.command()
def undo(
    run: Annotated[int, typer.Argument(metavar="RUN", min=1, max=2**31 - 1)],
    config: ConfigFile = None,
    yes: Yes = False,
    delete: Annotated[bool, typer.Option("--delete", help="Delete what the run created, not just disable it.")] = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Reverse a run, and pause its job."""
    from syncd.cli.session import Session
    from syncd.cli.undo import undo

    raise typer.Exit(undo(Session(config, json, verbose), run, yes, delete))


@app.command()
def explain(job: Job, who: Who, config: ConfigFile = None, json: Json = False) -> None:
    """Say why a person has, or lacks, access."""
    from syncd.cli.explain import show_explanation

    raise typer.Exit(show_explanation(config, job, who, json))


@app.command()
def who(person: Person, config: ConfigFile = None, json: Json = False) -> None:
    """Show one person's accounts, groups and roles on every job."""
    from syncd.cli.who import who

    raise typer.Exit(who(config, person, json))


@app.command()
def block(
    person: Person,
    config: ConfigFile = None,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="For the journal and the alert.")] = "",
    in_advance: Annotated[
        bool, typer.Option("--in-advance", help="Also a login or email that no job has yet.")
    ] = False,
    yes: Yes = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """End a person's access on every job now, whatever the sources say."""
    from syncd.cli.block import block
    from syncd.cli.session import Session

    raise typer.Exit(block(Session(config, json, verbose), person, reason, in_advance, yes))


@app.command()
def unblock(person: Person, config: ConfigFile = None, yes: Yes = False, json: Json = False) -> None:
    """End a block. The next runs give the person's access back."""
    from syncd.cli.session import Session
    from syncd.cli.unblock import unblock

    raise typer.Exit(unblock(Session(config, json, verbose=False), person, yes))


@app.command()
def access(
    jobs: Jobs = None,
    config: ConfigFile = None,
    at: Annotated[str | None, typer.Option("--at", metavar="TIME", help=f"{Moment} A day means its end.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet.")] = False,
) -> None:
    """List who has which account, groups and roles, now or in the past."""
    from syncd.cli.access import access
    from syncd.commands.moments import moment

    if json and csv:
        raise typer.BadParameter("give --json or --csv, not both.")
    access(config, jobs, moment(at, end=True), "json" if json else "csv" if csv else "text")


@app.command()
def log(
    config: ConfigFile = None,
    job: Annotated[str | None, typer.Option("--job", metavar="JOB", autocompletion=_job_names)] = None,
    run: Annotated[int | None, typer.Option("--run", metavar="RUN", min=1, max=2**31 - 1)] = None,
    key: Annotated[str | None, typer.Option("--key", metavar="WHO", help="A key or a name.")] = None,
    ecid: Annotated[str | None, typer.Option("--ecid", metavar="ECID", help="The server's id for a request.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only writes that were not confirmed.")] = False,
    since: Annotated[str | None, typer.Option("--since", metavar="TIME", help=Moment)] = None,
    until: Annotated[str | None, typer.Option("--until", metavar="TIME", help=Moment)] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet.")] = False,
) -> None:
    """Show the journal: every write, with its ECID."""
    from syncd.cli.log import show_journal
    from syncd.commands.moments import moment
    from syncd.state.journal import Search

    if json and csv:
        raise typer.BadParameter("give --json or --csv, not both.")
    search = Search(job, run, key, ecid, failed, moment(since), moment(until, end=True))
    show_journal(config, search, "json" if json else "csv" if csv else "text")


@app.command()
def status(jobs: Jobs = None, config: ConfigFile = None, json: Json = False) -> None:
    """Show each job's last and next run, held plan and failing records."""
    from syncd.cli.status import show_status

    show_status(config, jobs, json)


@app.command()
def get(
    target: Annotated[str, typer.Argument(metavar="TARGET")],
    path: Annotated[str, typer.Argument(metavar="PATH", help="Such as Users, Users/ID, Me or DomainValue.")],
    config: ConfigFile = None,
    query: Annotated[str | None, typer.Option("--filter", metavar="F", help="A SCIM filter.")] = None,
    json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
) -> None:
    """Read from a target: all pages, one resource a line."""
    from syncd.cli.get import get

    get(config, target, path, query)


@app.command()
def daemon(config: ConfigFile = None) -> None:
    """Run the jobs on their schedules."""
    from syncd.cli.daemon import daemon

    daemon(config)


@app.command()
def reload(
    pid: Annotated[int, typer.Argument(metavar="PID", min=1, max=2**31 - 1, help="The daemon's process id.")],
) -> None:
    """Make a daemon load its config again. Fails if that is bad."""
    from syncd.cli.reload import reload

    reload(pid)


@app.command()
def pause(job: Job, config: ConfigFile = None) -> None:
    """Stop a job's schedule. `syncd run` still works."""
    from syncd.cli.pause import pause

    pause(config, job)


@app.command()
def resume(job: Job, config: ConfigFile = None) -> None:
    """Restart a job's schedule."""
    from syncd.cli.resume import resume

    resume(config, job)


@app.command()
def link(
    job: Job,
    key: Annotated[str, typer.Argument(metavar="KEY", help="The record's key in the source.")],
    account: Annotated[str, typer.Argument(metavar="ACCOUNT", help="Its id or name on the target.")],
    config: ConfigFile = None,
    kind: KindName = "users",
) -> None:
    """Say which account belongs to a key."""
    from syncd.cli.link import link

    link(config, job, kind, key, account)


@app.command()
def unlink(
    job: Job,
    key: Annotated[str | None, typer.Argument(metavar="KEY")] = None,
    config: ConfigFile = None,
    kind: KindName = "users",
    everything: Annotated[bool, typer.Option("--all", help="Drop all the job's links.")] = False,
) -> None:
    """Free a key from its account, which stays as it is."""
    from syncd.cli.unlink import unlink

    if everything == (key is not None):
        raise typer.BadParameter("give either a KEY or --all.")
    unlink(config, job, kind, key)


@app.command()
def schema(config: Annotated[Path | None, typer.Option("--config", "-c", hidden=True)] = None) -> None:
    """Print the config's JSON Schema, for editors."""
    from syncd.cli.schema import schema

    schema()


app.add_typer(state, name="state")


@state.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE")], config: ConfigFile = None, json: Json = False
) -> None:
    """Take a consistent copy, also while the daemon runs."""
    from syncd.cli.state import transfer

    transfer(config, file, json)


@state.command()
def copy(
    to: Annotated[str, typer.Argument(metavar="URL-or-FILE", help="An empty PostgreSQL database, or a new file.")],
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Copy the state to another database, and check the copy."""
    from syncd.cli.state import transfer

    transfer(config, to, json)


@state.command()
def forget(job: Job, who: Who, config: ConfigFile = None) -> None:
    """Erase one person from the journal."""
    from syncd.cli.state import forget

    forget(config, job, who)


@state.command()
def rename(old: Annotated[str, typer.Argument(metavar="OLD")], job: Job, config: ConfigFile = None) -> None:
    """Give a renamed job the links and history of its old name."""
    from syncd.cli.state import rename

    rename(config, old, job)


@state.command()
def retarget(job: Job, config: ConfigFile = None) -> None:
    """Keep a job's links after its server has moved to another URL."""
    from syncd.cli.state import retarget

    retarget(config, job)


def _warn_of_a_second_config(arguments: list[str]) -> None:
    options = takewhile(lambda argument: argument != "--", arguments)
    if sum(option.startswith(("-c", "--config")) for option in options) > 1:
        print("warning: only the last -c is read. To use several files, name them under `include`.", file=sys.stderr)


def main() -> None:
    # A run makes millions of objects that live to its end. Each is searched for cycles once, and not at exit.
    gc.set_threshold(20_000, 10_000, 100)
    atexit.register(gc.freeze)
    _warn_of_a_second_config(sys.argv[1:])
    try:
        app(prog_name="syncd")
    except Exception as error:
        from syncd.cli.terminal import fail

        sys.exit(fail(error))
