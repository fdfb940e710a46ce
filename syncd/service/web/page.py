"""The read-only status page."""

import shlex
from itertools import islice
from math import log1p
from typing import Any, NamedTuple

import orjson
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from syncd.commands import wording
from syncd.commands.access import access_as_csv, access_report
from syncd.commands.moments import moment
from syncd.commands.people import MOST_LISTED, Account, Finder
from syncd.commands.show import show_run
from syncd.commands.status import job_status
from syncd.commands.who import blocks_of, standings
from syncd.core.errors import ConfigError
from syncd.core.persons import whole_name
from syncd.core.records import USERS
from syncd.core.words import inert
from syncd.engine.manager_names import as_shown, named
from syncd.service.runner import Runner
from syncd.service.web.held_plans import Choice, digest_of
from syncd.settings.config import SEARCHED
from syncd.state.journal import Search
from syncd.state.outbox import backlogs
from syncd.state.runs import problems_of
from syncd.state.store import Store, open_store
from syncd.state.tables import RunRow

_RUNS_CHARTED = 40
_CHANGES_SHOWN = 300
_LOWEST_BAR = 16


def _as_text(value: object) -> object:
    """Escaping HTML leaves the marks that reorder a line. A macro's output is no plain `str`."""
    return inert(value) if type(value) is str else value


_templates = Environment(
    loader=PackageLoader("syncd.service.web", "templates"),
    autoescape=True,
    finalize=_as_text,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(words=wording, whole_name=whole_name)


class Bar(NamedTuple):
    run: RunRow
    writes: int
    height: int
    """In percent, on a logarithmic scale, so that one write shows beside a first load."""


def render(template: str, status: int = 200, /, **values: Any) -> Response:
    return HTMLResponse(_templates.get_template(f"{template}.html").render(values), status)


class Pages:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    def routes(self) -> list[Route]:
        return [
            Route("/", self._overview),
            Route("/jobs/{name}", self._job),
            Route("/runs/{run:int}", self._run),
            Route("/search", self._search),
            Route("/person", self._person),
            Route("/access.csv", self._access),
        ]

    def _overview(self, request: Request) -> Response:
        config = self._runner.config
        with open_store(config.state) as store:
            jobs = [(job_status(config, store, name), _bars(store, name)) for name in config.file.jobs]
            about = {"blocks": store.blocks.in_force(), "backlogs": backlogs(store.database, config.file.alerts.marks)}
        jobs.sort(key=lambda job: job[0].word in ("ok", "new"))
        return render("overview", jobs=jobs, **about, settings=config.file.jobs, command=self._command)

    def _job(self, request: Request) -> Response:
        config = self._runner.config
        [name] = config.job_names([request.path_params["name"]])
        with open_store(config.state) as store:
            status, bars = job_status(config, store, name), _bars(store, name)
        return render("job", status=status, bars=bars, settings=config.file.jobs, command=self._command)

    def _run(self, request: Request) -> Response:
        with open_store(self._runner.config.state) as store, store.one_moment():
            shown = show_run(store, min(request.path_params["run"], 2**31 - 1))
            entries = list(islice(store.journal.entries(Search(run=shown.run.id)), _CHANGES_SHOWN + 1))
            held, choice = shown.plan.changes if shown.plan else (), Choice.of(request.query_params)
            chosen = sorted(filter(choice.fits, held), key=lambda change: not change.removes_access)
            changes = named(chosen[:_CHANGES_SHOWN], store.links(shown.run.job))
            writes = [(as_shown(entry, store), entry) for entry in entries]
        plan = {"changes": changes, "chosen": len(chosen), "choice": choice, "digest": digest_of(held)}
        about = {"shown": shown, "problems": problems_of(shown.run), "entries": writes}
        return render("run", **about, **plan, most=_CHANGES_SHOWN, command=self._command)

    def _search(self, request: Request) -> Response:
        text = request.query_params.get("q", "").replace("\0", "").strip()
        with open_store(self._runner.config.state) as store, store.one_moment():
            searches = [Search(ecid=text), Search(who=text), Search(name_part=text)] if text else []
            entries = next(filter(None, (store.journal.latest(search, _CHANGES_SHOWN) for search in searches)), [])
            writes = [(as_shown(entry, store), entry) for entry in reversed(entries)]
            accounts = Finder(self._runner.config, store).matches(text)
        return render("search", query=text, entries=writes, accounts=accounts, most=MOST_LISTED)

    def _person(self, request: Request) -> Response:
        config = self._runner.config
        job, key = (request.query_params.get(name, "").replace("\0", "") for name in ("job", "key"))
        with open_store(config.state) as store, store.one_moment():
            if job not in config.file.jobs or not (link := store.links(job).load(USERS, [key]).get(key)):
                raise ConfigError("This job has no such account any more. The search still finds its history.")
            person = Finder(config, store).person_of(Account(job, key, link))
            searches = (Search(one.job, user=one.key) for one in person.accounts)
            entries = [entry for search in searches for entry in store.journal.latest(search, _CHANGES_SHOWN)]
            entries.sort(key=lambda entry: (entry.run, entry.seq), reverse=True)
            writes = [(as_shown(entry, store), entry) for entry in entries[:_CHANGES_SHOWN]]
            about = {"standings": standings(config, store, person), "blocks": blocks_of(config, store, person)}
        return render("person", person=person, entries=writes, **about)

    def _access(self, request: Request) -> Response:
        config, at = self._runner.config, request.query_params.get("at") or None
        with open_store(config.state) as store:
            report = access_report(config, store, list(config.file.jobs), moment(at, end=True))
        download = {"Content-Disposition": 'attachment; filename="access.csv"'}
        return Response("".join(access_as_csv(report)), media_type="text/csv", headers=download)

    def _command(self, name: str, run: RunRow) -> str:
        path = self._runner.config.document.path.absolute()
        return shlex.join(["syncd", name, str(run.id), *([] if path in SEARCHED else ["-c", str(path)])])


def _bars(store: Store, job: str) -> list[Bar]:
    runs = store.runs.recent(job, _RUNS_CHARTED)[::-1]
    writes = [sum(n for op, n in orjson.loads(run.counts).items() if op not in ("unchanged", "failed")) for run in runs]
    scale = (100 - _LOWEST_BAR) / log1p(max([*writes, 10]))
    return [Bar(run, n, round(_LOWEST_BAR + log1p(n) * scale)) for run, n in zip(runs, writes, strict=True)]
