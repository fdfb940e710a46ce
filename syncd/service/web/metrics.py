"""`/metrics`. Gauges come from the state, so they hold across restarts and hosts; counters are this process's."""

import time
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from syncd.commands.status import JobStatus, job_status
from syncd.core.throttling import throttling_counts
from syncd.service.runner import Runner
from syncd.state.outbox import backlogs
from syncd.state.store import open_store

# Not `job`, which Prometheus keeps for the scrape's own name.
_JOB = "sync_job"
_GAUGES: dict[str, tuple[str, Callable[[JobStatus], float | None]]] = {
    "last_success_timestamp_seconds": (
        "When the job last ran with no failure; 0 if never.",
        lambda status: status.row.success_at or 0,
    ),
    "last_run_duration_seconds": (
        "How long its last run took.",
        lambda s: s.last.finished_at - s.last.started_at if s.last and s.last.finished_at else None,
    ),
    "failed": (
        "1 if its last run or scheduled reconcile failed as a whole.",
        lambda status: status.word == "failed" or bool(status.reconcile_failure),
    ),
    "overdue": ("1 while a run is late, or takes too long.", lambda status: status.overdue is not None),
    "running_seconds": (
        "How long the run under way has taken; 0 if there is none.",
        lambda status: time.time() - status.running.started_at if status.running else 0,
    ),
    "held": ("1 while the guard holds a plan.", lambda status: status.held is not None),
    "paused": ("1 while its schedule is paused.", lambda status: status.row.paused is not None),
    "failing_records": ("Records that are failing.", lambda status: len(status.problems)),
    "failing_removals": (
        "Failing records that keep access they should have lost.",
        lambda status: sum(problem.removal for problem in status.problems) + len(status.unblocked),
    ),
    "held_removals": ("People who keep access because a run is held.", lambda status: len(status.waiting)),
    "drift": ("Differences that the last reconciliation left.", lambda status: status.row.drift),
}


class _Figures(Collector):
    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    def collect(self) -> Iterator[Metric]:
        config = self._runner.config
        with open_store(config.state) as store:
            statuses = [job_status(config, store, name) for name in config.file.jobs]
            undelivered = sum(backlog.alerts for backlog in backlogs(store.database, config.file.alerts.marks))
        yield GaugeMetricFamily("syncd_undelivered_alerts", "Alerts that a URL has not taken.", undelivered)
        for name, (meaning, value_of) in _GAUGES.items():
            gauge = GaugeMetricFamily(f"syncd_{name}", meaning, labels=[_JOB])
            for status in statuses:
                if (value := value_of(status)) is not None:
                    gauge.add_metric([status.row.name], float(value))
            yield gauge
        runs, operations = self._runner.totals()
        throttled: dict[tuple[str, ...], int] = {(address,): n for address, n in throttling_counts().items()}
        for name, meaning, labels, counts in (
            ("runs", "Runs by their status.", [_JOB, "status"], runs),
            ("operations", "Writes by their result.", [_JOB, "op", "result"], operations),
            ("throttled_requests", "Requests that a server turned away for their rate.", ["target"], throttled),
        ):
            counter = CounterMetricFamily(f"syncd_{name}", meaning, labels=labels)
            for values, number in counts.items():
                counter.add_metric(values, number)
            yield counter


def exposition(runner: Runner) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Figures(runner))
    return generate_latest(registry)
