"""What the commands that give a report share: they work through jobs, print each report, and pick an exit code."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from threading import Event

from syncd.cli.config_file import open_config
from syncd.cli.json_output import report_json
from syncd.cli.logger import start_logging
from syncd.cli.printer import Printer
from syncd.cli.stopping import stoppable
from syncd.cli.terminal import complain, print_json
from syncd.core.errors import Stopped, SyncdError
from syncd.engine.feeds import Feeds
from syncd.engine.job import Control
from syncd.engine.report import Report

Work = Callable[[Control], Report]
_CHANGES_ON_A_TERMINAL = 50
# A job that comes after a long one must not go by a reading from before that.
_SECONDS_FRESH = 60
_WORST_FIRST = (2, 1, 3, 4, 0)


class Session:
    def __init__(self, path: Path | None, json: bool, verbose: bool) -> None:
        start_logging(everything=verbose)
        self.config = open_config(path)
        self.json = json
        limit = None if verbose or not sys.stdout.isatty() else _CHANGES_ON_A_TERMINAL
        config_flag = ["-c", str(path)] if path else []
        self.printer = Printer(limit, config_flag)
        self.aside = sys.stderr if json else None
        """Where words for people go, so that they do not spoil the JSON."""
        self.aside_printer = Printer(limit, config_flag, self.aside)
        self.whole_printer = Printer(None, config_flag, self.aside)
        self.stop = Event()

    def feeds(self, jobs: list[str]) -> Feeds | None:
        """One job alone reads its source as a stream, which takes less memory."""
        sources = [self.config.file.jobs[name].source for name in jobs]
        return Feeds(self.config, _SECONDS_FRESH) if len(set(sources)) < len(sources) else None

    def _do(self, job: str, work: Work) -> Report:
        with stoppable(self.stop) as control:
            report = Report(job, failure=Stopped()) if self.stop.is_set() else work(control)
        if report.failure:
            message = report.message if report.job in report.message else f"job '{report.job}': {report.message}"
            complain(message, "warning" if report.stopped else "error")
        return report

    def each(self, works: Mapping[str, Work], show: Callable[[Report], None]) -> list[Report]:
        """By job. After a stop, the jobs that are left count as stopped too."""
        reports = []
        for job, work in works.items():
            reports.append(self._do(job, work))
            if not self.json:
                show(reports[-1])
        return reports

    def refuse(self, error: SyncdError, job: str = "") -> int:
        complain(str(error))
        return self.finish([Report(job, failure=error)])

    def finish(self, reports: list[Report]) -> int:
        if self.json:
            print_json({"jobs": [report_json(report) for report in reports]})
        return min((report.exit_code for report in reports), key=_WORST_FIRST.index, default=0)
