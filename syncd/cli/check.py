"""Prints `syncd check`."""

import sys
from pathlib import Path
from threading import Event

from syncd.cli.config_file import open_config
from syncd.cli.logger import start_logging
from syncd.cli.stopping import stoppable
from syncd.cli.terminal import print_json, say, status_word
from syncd.commands.check import reading as checking
from syncd.commands.check.reading import Finding
from syncd.commands.check.service import obstacles
from syncd.core.errors import ConfigError, SyncdError
from syncd.core.masking import scrub
from syncd.settings import config as settings
from syncd.settings.config import Config


def check(path: Path | None, offline: bool, reads_secrets: bool, write: bool, send_alert: bool, json: bool) -> int:
    start_logging(silent=True)
    try:
        config = open_config(path)
        findings = checking.check_offline(config, reads_secrets) if offline else []
        if not any(finding.exit_code for finding in findings):
            findings.insert(0, Finding("config", "ok", str(config.document.path)))
        if not offline and config.document.path.resolve() == settings.SEARCHED[-1].resolve():
            findings += [Finding("service", "warning", obstacle) for obstacle in obstacles(config)]
        findings += _alerts(config, send_alert, reads_secrets)
    except ConfigError as error:
        if not json:
            raise
        findings = [Finding("config", "failed", line, error.exit_code) for line in scrub(str(error)).splitlines()]
    else:
        with stoppable(Event()) as control:
            findings += [] if offline else checking.check(config, control, write)
    exit_code = max(finding.exit_code for finding in findings)
    if json:
        checks = [{"subject": f.subject, "status": f.status, "message": f.message} for f in findings]
        print_json({"status": "failed" if exit_code else "ok", "checks": checks})
    for finding in () if json else findings:
        line = (status_word(finding.status, 8), (f"{finding.subject}: ", "bold"), finding.message)
        sys.stdout.flush()
        say(*line, to=sys.stderr if finding.exit_code else None)
    return exit_code


def _alerts(config: Config, send_alert: bool, reads_secrets: bool) -> list[Finding]:
    """The daemon's secrets may be readable only inside its unit, so their absence is a warning."""
    config.job_names()
    if not config.file.alerts.urls and not send_alert:
        return []
    from syncd.service.alert_urls import doubts, send, url_numbers

    if not reads_secrets and any(url.kind != "text" for url in config.file.alerts.urls):
        return []
    try:
        for url in config.file.alerts.urls:
            url.reveal()
    except ConfigError as error:
        return [Finding("alerts", "failed" if send_alert else "warning", str(error), 2 * send_alert)]
    doubted = [
        Finding("alerts", "warning", f"a part of URL {number} has no effect, so check its spelling: {doubt}", 0)
        for number in url_numbers(config)
        for doubt in doubts(config, number)
    ]
    if not send_alert:
        return doubted or [Finding("alerts", "ok", "the URLs are valid; --alerts sends a test")]
    if not config.file.alerts.urls:
        raise SyncdError("there is nowhere to send an alert. Add `alerts: {urls: [...]}` to the config.")
    causes = {n: send(config, n, "syncd: a test", "Alerts reach you.", "recovered").cause for n in url_numbers(config)}
    failed = [f"URL {number} did not take the test: {cause}" for number, cause in causes.items() if cause]
    sent = [Finding("alerts", "failed", one, 1) for one in failed] or [Finding("alerts", "ok", "a test was sent")]
    return doubted + sent
