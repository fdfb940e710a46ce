"""The command line's grammar. A command's work is in the file of its name, imported late so that `--help` is quick."""

import atexit
import gc
import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from syncd.cli.help import Commands
from syncd.cli.libraries import load_lightly
from syncd.cli.parameters import (
    MOMENT,
    ConfigFile,
    Job,
    Jobs,
    Json,
    KindName,
    Person,
    Run,
    Verbose,
    Who,
    Yes,
    job_names,
)
from syncd.cli.state_commands import state

app = typer.Typer(
    help="syncd keeps the accounts in your apps the same as in your directory or HR export. To see it work, run "
    "`syncd demo`. To set it up, run `syncd init`.",
    epilog="Exit codes: 0 means done. 1 means that all or a part failed. 2 means a wrong command or config. 3 means "
    "that a run waits for your approval. 4 means that someone else has changed the target.",
    cls=Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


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
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep the server running, so that you can try commands.")
    ] = False,
    empty: Annotated[
        bool, typer.Option("--empty", help="Only start an empty server, to try a config of your own.")
    ] = False,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="A new folder for the demo's files. Default: ./syncd-demo.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", hidden=True)] = None,
) -> None:
    """Try syncd on sample data, with a built-in SCIM server.

    It needs no config and changes nothing outside a new folder.

    Example: syncd demo --serve
    """
    from syncd.cli.demo import serve_empty, tell_story

    if empty:
        serve_empty()
    else:
        tell_story(folder or (config and config.parent), serve)


@app.command()
def init(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A CSV file or a spreadsheet with your people.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="Where to write it. Default: ./syncd.yaml, or /etc/syncd/syncd.yaml with the package and sudo.",
        ),
    ] = None,
) -> None:
    """Write a first config, with comments.

    Give it an export, and it suggests the key and the mapping from the column names.

    Example: syncd init people.csv
    """
    from syncd.cli.init import write_starter

    write_starter(config, file)


@app.command()
def check(
    config: ConfigFile = None,
    offline: Annotated[bool, typer.Option("--offline", help="Check only the config and its secrets.")] = False,
    no_secrets: Annotated[
        bool, typer.Option("--no-secrets", help="With --offline, do not read the secrets either.")
    ] = False,
    write: Annotated[
        bool, typer.Option("--write", help="Also create, change and delete test accounts on each target.")
    ] = False,
    alerts: Annotated[bool, typer.Option("--alerts", help="Also send a test alert.")] = False,
    json: Json = False,
) -> None:
    """Check the config, and connect to every source and target.

    It changes nothing, unless you add --write.

    Example: syncd check --write
    """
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
    """Print the users and groups as the mapping makes them, in JSON.

    It reads only the source, so you can use it before you have a target.

    Example: syncd preview staff
    """
    from syncd.cli.preview import preview

    raise typer.Exit(preview(config, job))


@app.command()
def plan(
    jobs: Jobs = None,
    config: ConfigFile = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save the plan for `syncd apply`.")] = None,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Show what a run would change, without changing it.

    Example: syncd plan staff
    """
    from syncd.cli.plan import plan
    from syncd.cli.session import Session

    raise typer.Exit(plan(Session(config, json, verbose), jobs, out))


@app.command()
def run(
    jobs: Jobs = None,
    config: ConfigFile = None,
    only: Annotated[
        str | None, typer.Option("--only", metavar="KEY", help="Sync only the person with this key or login.")
    ] = None,
    scheduled: Annotated[
        bool, typer.Option("--scheduled", help="For timers and cron: skip paused jobs, and send alerts.")
    ] = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Read the source and change the target to match it, once.

    If unusually much would change, syncd holds the run and exits with 3.

    Example: syncd run staff --only 1042
    """
    from syncd.cli.run import run
    from syncd.cli.session import Session

    raise typer.Exit(run(Session(config, json, verbose), jobs, only, scheduled))


@app.command()
def show(
    run: Run,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Show what a run did, or what a held run would do.

    Example: syncd show 17
    """
    from syncd.cli.show import show

    show(config, run, json)


@app.command()
def apply(
    plan: Annotated[str, typer.Argument(metavar="FILE-or-RUN", help="A saved plan, or a held run's number.")],
    config: ConfigFile = None,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Carry out a held run or a saved plan.

    syncd makes exactly the changes that you have seen. It refuses a plan if the state or the target has changed
    since. It applies a saved plan even if the source has changed.

    Example: syncd apply 17
    """
    from syncd.cli.apply import apply
    from syncd.cli.session import Session

    raise typer.Exit(apply(Session(config, json, verbose), plan))


@app.command()
def reconcile(
    jobs: Jobs = None,
    config: ConfigFile = None,
    repair: Annotated[bool, typer.Option("--repair", help="Change back what others have changed.")] = False,
    disable: Annotated[
        bool, typer.Option("--disable-unmanaged", help="Disable the accounts that no job manages.")
    ] = False,
    yes: Yes = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Find changes that others have made on the target.

    It exits with 4 if it finds some. On Oracle, it also looks for each write in the audit trail.

    Example: syncd reconcile staff --repair
    """
    from syncd.cli.reconcile import reconcile
    from syncd.cli.session import Session

    raise typer.Exit(reconcile(Session(config, json, verbose), jobs, repair, disable, yes))


@app.command()
def undo(
    run: Run,
    config: ConfigFile = None,
    yes: Yes = False,
    delete: Annotated[
        bool, typer.Option("--delete", help="Delete what the run created, instead of disabling it.")
    ] = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Take back the changes of a run, and pause its job.

    It shows the changes and asks first.

    Example: syncd undo 17
    """
    from syncd.cli.session import Session
    from syncd.cli.undo import undo

    raise typer.Exit(undo(Session(config, json, verbose), run, yes, delete))


@app.command()
def explain(job: Job, who: Who, config: ConfigFile = None, json: Json = False) -> None:
    """Say why a person has access, or why not.

    Example: syncd explain staff ada@example.com
    """
    from syncd.cli.explain import show_explanation

    raise typer.Exit(show_explanation(config, job, who, json))


@app.command()
def who(person: Person, config: ConfigFile = None, json: Json = False) -> None:
    """Show one person's accounts, groups and roles in every job.

    It reads only syncd's own records, so it works while a source or a target is down.

    Example: syncd who ada@example.com
    """
    from syncd.cli.who import who

    raise typer.Exit(who(config, person, json))


@app.command()
def block(
    person: Person,
    config: ConfigFile = None,
    reason: Annotated[
        str, typer.Option("--reason", metavar="TEXT", help="A reason for the journal and the alert.")
    ] = "",
    in_advance: Annotated[
        bool, typer.Option("--in-advance", help="Accept a login or an email that has no account yet.")
    ] = False,
    yes: Yes = False,
    json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Disable a person's accounts now, whatever the sources say.

    The block lasts until `syncd unblock`.

    Example: syncd block ada@example.com --reason "laptop stolen"
    """
    from syncd.cli.block import block
    from syncd.cli.session import Session

    raise typer.Exit(block(Session(config, json, verbose), person, reason, in_advance, yes))


@app.command()
def unblock(person: Person, config: ConfigFile = None, yes: Yes = False, json: Json = False) -> None:
    """End a block.

    The next run of each job gives back the access that its source says.

    Example: syncd unblock ada@example.com
    """
    from syncd.cli.session import Session
    from syncd.cli.unblock import unblock

    raise typer.Exit(unblock(Session(config, json, verbose=False), person, yes))


@app.command()
def access(
    jobs: Jobs = None,
    config: ConfigFile = None,
    at: Annotated[
        str | None,
        typer.Option("--at", metavar="TIME", help=f"A past time. {MOMENT} A date means the end of that day."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet.")] = False,
) -> None:
    """List who has access to what, now or in the past.

    Example: syncd access --at 2026-03-31 --csv
    """
    from syncd.cli.access import access
    from syncd.commands.moments import moment

    if json and csv:
        raise typer.BadParameter("give --json or --csv, not both.")
    access(config, jobs, moment(at, end=True), "json" if json else "csv" if csv else "text")


@app.command()
def log(
    config: ConfigFile = None,
    job: Annotated[
        str | None, typer.Option("--job", metavar="JOB", help="Only this job.", autocompletion=job_names)
    ] = None,
    run: Annotated[
        int | None, typer.Option("--run", metavar="RUN", min=1, max=2**31 - 1, help="Only this run.")
    ] = None,
    key: Annotated[
        str | None, typer.Option("--key", metavar="WHO", help="Only this person or group, by key or name.")
    ] = None,
    ecid: Annotated[str | None, typer.Option("--ecid", metavar="ECID", help="Only the request with this id.")] = None,
    failed: Annotated[
        bool, typer.Option("--failed", help="Only writes that failed, even in part, or have no known result.")
    ] = False,
    since: Annotated[str | None, typer.Option("--since", metavar="TIME", help=f"From this time. {MOMENT}")] = None,
    until: Annotated[str | None, typer.Option("--until", metavar="TIME", help="Up to this time.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet.")] = False,
) -> None:
    """List the changes that syncd has sent to the targets.

    Each has its ECID, which is the id under which the target's own logs know the request.

    Example: syncd log --key ada@example.com --since 30d
    """
    from syncd.cli.log import show_journal
    from syncd.commands.moments import moment
    from syncd.state.journal import Search

    if json and csv:
        raise typer.BadParameter("give --json or --csv, not both.")
    search = Search(job, run, key, ecid, failed, moment(since), moment(until, end=True))
    show_journal(config, search, "json" if json else "csv" if csv else "text")


@app.command()
def status(jobs: Jobs = None, config: ConfigFile = None, json: Json = False) -> None:
    """Show how each job is doing, and what needs attention.

    It exits with 0 whatever it shows. For monitoring, use --json or the metrics.

    Example: syncd status
    """
    from syncd.cli.status import show_status

    show_status(config, jobs, json)


@app.command()
def get(
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The name of a target in the config.")],
    path: Annotated[str, typer.Argument(metavar="PATH", help="What to read, such as Users, Groups or Users/ID.")],
    config: ConfigFile = None,
    query: Annotated[
        str | None, typer.Option("--filter", metavar="F", help='A SCIM filter, such as: userName eq "ann"')
    ] = None,
    json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
) -> None:
    """Print what a target holds, as lines of JSON.

    Example: syncd get app Users
    """
    from syncd.cli.get import get

    get(config, target, path, query)


@app.command()
def daemon(config: ConfigFile = None) -> None:
    """Keep running, and start each job on its schedule.

    The systemd service runs this command.
    """
    from syncd.cli.daemon import daemon

    daemon(config)


@app.command()
def reload(
    pid: Annotated[int, typer.Argument(metavar="PID", min=1, max=2**31 - 1, help="The daemon's process id.")],
) -> None:
    """Make a running daemon read its config again.

    If the config has an error, this prints it, and the daemon keeps the old one. `systemctl reload syncd` runs this.
    """
    from syncd.cli.reload import reload

    reload(pid)


@app.command()
def pause(job: Job, config: ConfigFile = None) -> None:
    """Stop the automatic runs of a job.

    You can still start it with `syncd run`.

    Example: syncd pause staff
    """
    from syncd.cli.pause import pause

    pause(config, job)


@app.command()
def resume(job: Job, config: ConfigFile = None) -> None:
    """Start the automatic runs of a paused job again.

    For a job that is not paused, syncd stops expecting runs from a timer that you have switched off.

    Example: syncd resume staff
    """
    from syncd.cli.resume import resume

    resume(config, job)


@app.command()
def link(
    job: Job,
    key: Annotated[str, typer.Argument(metavar="KEY", help="The record's key in the source.")],
    account: Annotated[str, typer.Argument(metavar="ACCOUNT", help="The account's id or name on the target.")],
    config: ConfigFile = None,
    kind: KindName = "users",
) -> None:
    """Tell syncd which account on the target belongs to a person.

    Use it when a run reports a conflict.

    Example: syncd link staff 1042 ada@example.com
    """
    from syncd.cli.link import link

    link(config, job, kind, key, account)


@app.command()
def unlink(
    job: Job,
    key: Annotated[str | None, typer.Argument(metavar="KEY", help="The record's key in the source.")] = None,
    config: ConfigFile = None,
    kind: KindName = "users",
    everything: Annotated[
        bool, typer.Option("--all", help="Do this for all of the job's accounts and groups.")
    ] = False,
) -> None:
    """Make syncd forget which account belongs to a person.

    The account is not changed. If the person is still in the source, the next run can adopt it again.

    Example: syncd unlink staff 1042
    """
    from syncd.cli.unlink import unlink

    if everything == (key is not None):
        raise typer.BadParameter("give either a KEY or --all.")
    unlink(config, job, kind, key)


@app.command()
def schema(config: Annotated[Path | None, typer.Option("--config", "-c", hidden=True)] = None) -> None:
    """Print the JSON Schema of the config, for your editor.

    Example: syncd schema > syncd.schema.json
    """
    from syncd.cli.schema import schema

    schema()


app.add_typer(state, name="state")


def _warn_of_usual_slips(arguments: list[str]) -> None:
    options = list(takewhile(lambda argument: argument != "--", arguments))
    if "--dry-run" in options:
        print("hint: `syncd plan` shows what a run would do, and changes nothing.", file=sys.stderr)
    if options and options[0].startswith(("-c", "--config")):
        print("hint: put -c after the command's name, as in `syncd status -c FILE`.", file=sys.stderr)
    if sum(option.startswith(("-c", "--config")) for option in options) > 1:
        print("warning: only the last -c is read. To use several files, name them under `include`.", file=sys.stderr)


def main() -> None:
    # A run makes millions of objects that live to its end. Each is searched for cycles once, and not at exit.
    gc.set_threshold(20_000, 10_000, 100)
    atexit.register(gc.freeze)
    _warn_of_usual_slips(sys.argv[1:])
    try:
        app(prog_name="syncd")
    except Exception as error:
        from syncd.cli.terminal import fail

        sys.exit(fail(error))
