"""Runs, the one held plan of each job, and failing records."""

import socket
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from itertools import takewhile

import orjson
from sqlmodel import col, insert

from syncd.core.clock import Clock
from syncd.core.errors import ConfigError
from syncd.core.plan import Kind, Losses, Problem
from syncd.state.database import Database
from syncd.state.journal import UNSETTLED
from syncd.state.links import as_json
from syncd.state.tables import HeldRow, ProblemRow, RunRow

QUIET_RUNS_KEPT = 100
PROBLEMS_KEPT = 100
_FIRST_WAIT = 30
_LONGEST_WAIT = 6 * 3600
_LONGEST_WAIT_FOR_A_REMOVAL = 900


def held_plan_id(run: int) -> str:
    return f"held-{run}"


def is_put_off(row: ProblemRow) -> bool:
    """A time beyond the longest wait came from a wrong clock."""
    return 0 < row.retry_at - time.time() <= (_LONGEST_WAIT_FOR_A_REMOVAL if row.removal else _LONGEST_WAIT)


def problems_of(run: RunRow) -> list[Problem]:
    return [Problem(**one) for one in orjson.loads(run.problems or "[]")]


class Runs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def start(self, job: str, trigger: str, address: str, plan_id: str | None = None) -> int:
        """The caller holds the lock of the job or of its blocks, so a like run that counts as running has died."""
        with self._database.transaction():
            alike = "trigger = 'block'" if trigger == "block" else "trigger <> 'block'"
            self._database.run(
                f"UPDATE run SET status = 'interrupted' WHERE job = ? AND status = 'running' AND {alike}", job
            )
            row = RunRow(job=job, trigger=trigger, status="running", host=socket.gethostname(), started_at=time.time())
            values = row.model_dump(exclude={"id"}) | {"address": address, "plan": plan_id}
            return int(self._database.execute(insert(RunRow).values(values).returning(col(RunRow.id))).scalar_one())

    def describe(self, run: int, kinds: Mapping[str, Kind]) -> None:
        described = as_json({name: asdict(kind) for name, kind in kinds.items()})
        self._database.run("UPDATE run SET kinds = ? WHERE id = ?", described, run)

    def finish(self, run: int, status: str, counts: Mapping[str, int], message: str) -> None:
        self._database.run(
            "UPDATE run SET status = ?, finished_at = ?, counts = ?, message = ? WHERE id = ?",
            *(status, time.time(), as_json(counts), message, run),
        )

    def set_details(self, run: int, by_kind: Mapping[str, int], problems: Sequence[Problem]) -> None:
        kept = as_json([one._asdict() for one in problems[:PROBLEMS_KEPT]]) if problems else None
        self._database.run("UPDATE run SET by_kind = ?, problems = ? WHERE id = ?", as_json(by_kind), kept, run)

    def oldest_start(self, job: str) -> float | None:
        [(moment,)] = self._database.rows("SELECT min(started_at) FROM run WHERE job = ?", job)
        return None if moment is None else float(moment)

    def discard(self, run: int) -> None:
        self._database.run("DELETE FROM run WHERE id = ?", run)

    def get(self, run: int) -> RunRow | None:
        return next(iter(self._database.load(RunRow, col(RunRow.id) == run)), None)

    def require(self, run: int) -> RunRow:
        if row := self.get(run):
            return row
        raise ConfigError(f"there is no run {run}. `syncd status` and `syncd log` show the runs that are kept.")

    def recent(self, job: str, limit: int, triggers: Sequence[str] | None = None) -> list[RunRow]:
        """Newest first, by number, since a clock may have been wrong."""
        conditions = [col(RunRow.job) == job, *([col(RunRow.trigger).in_(triggers)] if triggers else [])]
        return self._database.load(RunRow, *conditions, order=[col(RunRow.id).desc()], limit=limit)

    def after(self, job: str, run: int) -> list[RunRow]:
        return self._database.load(RunRow, col(RunRow.job) == job, col(RunRow.id) > run)

    def wrote(self, run: int) -> bool:
        return bool(self._database.rows("SELECT 1 FROM journal WHERE run = ? LIMIT 1", run))

    def applied(self, job: str, plan_id: str) -> RunRow | None:
        """The run that began to apply a plan."""
        query = "SELECT id FROM run WHERE job = ? AND plan = ? AND trigger = 'apply' AND status <> 'failed'"
        return next((self.get(run) for (run,) in self._database.rows(query, job, plan_id)), None)

    def held_run(self, job: str) -> RunRow | None:
        runs = self._database.rows("SELECT run FROM held WHERE job = ?", job)
        return self.get(runs[0][0]) if runs else None

    def held_plan(self, job: str) -> bytes | None:
        return next((row.plan for row in self._database.load(HeldRow, col(HeldRow.job) == job)), None)

    def held_review(self, job: str) -> tuple[list[str], list[Problem]] | None:
        """The guard's reasons, and who keeps access meanwhile. None also for a plan that release 1.0 held."""
        rows = self._database.rows("SELECT review FROM held WHERE job = ? AND review IS NOT NULL", job)
        if not rows:
            return None
        review = orjson.loads(rows[0][0])
        return review["reasons"], [Problem(**one) for one in review["waiting"]]

    def hold(
        self, job: str, run: int, fingerprint: str, plan: bytes, reasons: Sequence[str], waiting: Sequence[Problem]
    ) -> None:
        with self._database.transaction():
            self.release(job)
            self._database.run("INSERT INTO held (job, run, plan) VALUES (?, ?, ?)", job, run, plan)
            self.set_held_review(job, reasons, waiting)
            self._database.run("UPDATE run SET plan = ? WHERE id = ?", fingerprint, run)

    def set_held_review(self, job: str, reasons: Sequence[str], waiting: Sequence[Problem]) -> None:
        review = as_json({"reasons": reasons, "waiting": [one._asdict() for one in waiting]})
        self._database.run("UPDATE held SET review = ? WHERE job = ?", review, job)

    def has_completed_one(self, job: str, triggers: Sequence[str]) -> bool:
        conditions = (
            col(RunRow.job) == job,
            col(RunRow.trigger).in_(triggers),
            col(RunRow.status).in_(("ok", "partial")),
        )
        return bool(self._database.load(RunRow, *conditions, limit=1))

    def set_losses(self, run: int, losses: Losses) -> None:
        """With none, the sum starts anew after this run."""
        self._database.run("UPDATE run SET losses = ? WHERE id = ?", as_json(losses), run)

    def losses_within(self, job: str, seconds: float, clock: Clock) -> list[Losses]:
        """Of each run since the sum last started anew. Either of two clocks may be the right one."""
        query = (
            "SELECT losses FROM run WHERE job = ? AND losses IS NOT NULL "
            "AND (abs(started_at - ?) < ? OR abs(started_at - ?) < ?) ORDER BY id DESC"
        )
        rows = self._database.rows(query, job, clock.earliest, seconds, clock.latest, seconds)
        return list(takewhile(bool, (orjson.loads(text) for (text,) in rows)))

    def release(self, job: str) -> None:
        self._database.run("DELETE FROM held WHERE job = ?", job)

    def problems(self, job: str) -> list[ProblemRow]:
        """Failed removals of access first."""
        order = [col(ProblemRow.removal).desc(), col(ProblemRow.position)]
        return self._database.load(ProblemRow, col(ProblemRow.job) == job, order=order)

    def set_problems(self, job: str, problems: Sequence[Problem], kept: Sequence[ProblemRow] = ()) -> None:
        """`kept` were not tried this time. One that failed the same way before waits twice as long."""
        now = time.time()
        earlier = {(row.kind, row.key, row.member, row.signature): row for row in self.problems(job)}
        rows = [row.model_dump() for row in kept]
        for problem in problems:
            last = earlier.get((problem.kind, problem.key, problem.member, problem.signature))
            failures = last.failures + 1 if last else 1
            longest = _LONGEST_WAIT_FOR_A_REMOVAL if problem.removal else _LONGEST_WAIT
            wait = min(longest, _FIRST_WAIT * (2 ** min(failures - 1, 20) - 1))
            rows.append(
                # PostgreSQL keeps no NUL in text.
                {name: v.replace("\0", " ") if isinstance(v, str) else v for name, v in problem._asdict().items()}
                | {
                    "job": job,
                    "failures": failures,
                    "since": last.since if last else now,
                    "retry_at": now + wait,
                }
            )
        with self._database.transaction():
            self._database.run("DELETE FROM problem WHERE job = ?", job)
            if rows:
                self._database.execute(insert(ProblemRow), [row | {"position": n} for n, row in enumerate(rows)])

    def prune(self, job: str, before: float) -> None:
        """Drops the runs from before a moment, and all but the newest of those that wrote nothing."""
        runs = self._database.rows(
            "SELECT id, started_at, EXISTS (SELECT 1 FROM journal WHERE journal.run = run.id) FROM run "
            "WHERE job = ? AND id NOT IN (SELECT run FROM held) ORDER BY id DESC",
            job,
        )[1:]
        unsettled = {
            run for (run,) in self._database.rows(f"SELECT run FROM journal WHERE job = ? AND {UNSETTLED}", job)
        }
        quiet = [run for run, _, wrote in runs if not wrote][QUIET_RUNS_KEPT:]
        # A run that seems older than one before it was dated by a wrong clock, and goes when that one does.
        old = [run for run, _, _ in takewhile(lambda run: run[1] < before, reversed(runs))]
        doomed = [(run,) for run in {*quiet, *old} - unsettled]
        self._note_pruning(job, set(old) - unsettled, before)
        self._database.many("DELETE FROM journal WHERE run = ?", doomed)
        self._database.many("DELETE FROM run WHERE id = ?", doomed)

    def _note_pruning(self, job: str, runs: Collection[int], before: float) -> None:
        """The adjustments go with the writes. The past can be told only after the newest of either."""
        database = self._database
        times = [at for (at,) in database.rows_among("SELECT max(at) FROM journal WHERE run IN", runs)]
        times += [at for (at,) in database.rows("SELECT max(at) FROM adjustment WHERE job = ? AND at < ?", job, before)]
        if newest := max(filter(None, times), default=None):
            database.run("DELETE FROM adjustment WHERE job = ? AND at < ?", job, before)
            query = "UPDATE job SET pruned_until = ? WHERE name = ? AND coalesce(pruned_until, 0) < ?"
            database.run(query, newest, job, newest)
