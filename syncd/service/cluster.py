"""Shares requested work among hosts through Procrastinate, a task queue in the state's PostgreSQL."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Thread

import procrastinate
import structlog
from procrastinate.exceptions import AlreadyEnqueued, ConnectorException
from procrastinate.jobs import Status

from syncd.core.errors import StateLost
from syncd.service.dispatch import line_of
from syncd.service.queue_schema import prepare_queue
from syncd.service.runner import Runner
from syncd.state.database import POSTGRES_CLIENT

_USUAL_SLOTS = 4
_HEARTBEAT_SECONDS = 2
_SECONDS_UNTIL_STALLED = 12
_SECONDS_BETWEEN_TRIES = 2
_POLL_SECONDS = 0.05

log = structlog.get_logger()


class Cluster:
    """The queue only spreads the work. What keeps two hosts from writing at once is the job's lock."""

    shared = True

    def __init__(self, runner: Runner, url: str) -> None:
        prepare_queue(url)
        self._runner = runner
        self._url = url
        self._slots = runner.config.file.daemon.slots or _USUAL_SLOTS
        self._pool = ThreadPoolExecutor(self._slots, "job")
        self._requests: dict[tuple[str, str], int | None] = {}
        """Kept until the queue has them, so that a tick outlasts an outage."""
        self._ended: set[int | None] = set()
        self._thread = Thread(target=self._stay_connected, name="queue", daemon=True)
        self._thread.start()

    def request(self, job: str, task: str, tick: int | None = None) -> None:
        # The queue may have had a tick already, so it must not replace a request that is none.
        if self._requests.get((job, task), tick) is not None or tick is None:
            self._requests[job, task] = tick

    def join(self, seconds: float) -> bool:
        self._thread.join(max(0, seconds))
        return not self._thread.is_alive()

    def _stay_connected(self) -> None:
        while True:
            try:
                asyncio.run(self._work())
            except Exception as error:
                cause = str(error.__cause__ or error).partition("\n")[0]
                log.error("queue lost", error=cause, note="Connecting again.")
            if self._runner.stop.wait(_SECONDS_BETWEEN_TRIES):
                return

    async def _work(self) -> None:
        connector = procrastinate.PsycopgConnector(
            conninfo=self._url, kwargs=POSTGRES_CLIENT, min_size=1, max_size=3, timeout=5
        )
        app = self._app = procrastinate.App(connector=connector)
        app.task(name="syncd", pass_context=True)(self._perform)
        async with app.open_async():
            worker = asyncio.create_task(
                app.run_worker_async(
                    concurrency=self._slots,
                    install_signal_handlers=False,
                    delete_jobs="always",
                    fetch_job_polling_interval=1,
                    update_heartbeat_interval=_HEARTBEAT_SECONDS,
                )
            )
            try:
                look_at = 0.0
                while not worker.done() and not self._runner.stop.is_set():
                    await self._enqueue_requests()
                    if time.monotonic() >= look_at:
                        await self._rescue()
                        look_at = time.monotonic() + _HEARTBEAT_SECONDS
                    await asyncio.sleep(_POLL_SECONDS)
            finally:
                worker.cancel()
                with suppress(asyncio.CancelledError):
                    await worker
            await self._enqueue_requests()

    async def _perform(self, context: procrastinate.JobContext, job: str, task: str, timestamp: int | None) -> None:
        report = await asyncio.get_running_loop().run_in_executor(self._pool, self._runner.perform, job, task)
        lost = report and isinstance(report.failure, StateLost)
        if lost:
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        if lost or (self._runner.stop.is_set() and (not report or report.stopped)):
            self.request(job, task)
        self._ended.add(context.job.id)

    async def _enqueue_requests(self) -> None:
        for job, task in list(self._requests):
            tick = self._requests.pop((job, task))
            try:
                await self._enqueue(job, task, tick)
            except ConnectorException:
                self._requests.setdefault((job, task), tick)
                raise

    async def _enqueue(self, job: str, task: str, tick: int | None) -> None:
        """Every host sends each tick, and the queue takes the first."""
        line = f"{line_of(task)}:{job}"
        arguments = {"job": job, "task": task, "timestamp": tick}
        deferrer = self._app.configure_task("syncd", lock=job, queueing_lock=line, task_kwargs=arguments)
        with suppress(AlreadyEnqueued):
            if tick is None:
                await deferrer.defer_async()
            else:
                await self._app.job_manager.defer_periodic_job(deferrer.job, line, tick)

    async def _rescue(self) -> None:
        """An entry stays `doing`, and blocks its job, if its host died or could not report its end."""
        manager = self._app.job_manager
        ended, self._ended = self._ended, set()
        stuck = [entry for entry in await manager.list_jobs_async(status="doing") if entry.id in ended] if ended else []
        for entry in await manager.get_stalled_jobs(seconds_since_heartbeat=_SECONDS_UNTIL_STALLED):
            job, task = str(entry.task_kwargs["job"]), str(entry.task_kwargs["task"])
            log.warning("taking over", job=job, note="The host that was running it no longer answers.")
            await self._enqueue(job, task, None)
            stuck.append(entry)
        for entry in stuck:
            try:
                await manager.finish_job(entry, Status.FAILED, delete_job=True)
            except ConnectorException:
                # Another host was quicker; if it was an outage, the next look finds the entry again.
                self._ended.add(entry.id)
