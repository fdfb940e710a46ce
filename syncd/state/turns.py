"""Shares a target's rate limits among all the hosts that use one PostgreSQL state."""

from collections.abc import Sequence
from threading import Lock

import structlog

from syncd.core.errors import StateError
from syncd.state.database import Database


class Turns:
    """It has a connection of its own, since the threads that send requests must not enter a run's transactions."""

    def __init__(self, url: str, address: str) -> None:
        self._url = url
        self._address = address
        self._database: Database | None = None
        self._has_ended = False
        self._lock = Lock()

    def take(self, limits: Sequence[tuple[int, float]]) -> float:
        """As `Target.share_limits` describes it."""
        with self._lock:
            try:
                return 0 if self._has_ended else self._take(limits)
            except StateError as error:
                # If the database is down, the run's own connection stops it before the next write.
                self._has_ended = True
                structlog.get_logger().warning("rate limit not shared", target=self._address, error=str(error))
                return 0

    def _take(self, limits: Sequence[tuple[int, float]]) -> float:
        if not self._database:
            self._database = Database(self._url)
            self._database.run("SET synchronous_commit = off")
        database, wait = self._database, 0.0
        pools = {f"{self._address} {most}/{seconds:g}s": (most, seconds) for most, seconds in limits}
        with database.transaction():
            database.run("SELECT pg_advisory_xact_lock(hashtext(?), 0)", self._address)
            # The database's clock, since the hosts' may differ.
            [(now,)] = database.rows("SELECT extract(epoch FROM clock_timestamp())::float8")
            for pool, (most, seconds) in pools.items():
                database.run("DELETE FROM turn WHERE pool = ? AND (at <= ? OR at >= ?)", pool, now - seconds, now)
                [(taken, oldest)] = database.rows("SELECT count(*), min(at) FROM turn WHERE pool = ?", pool)
                if taken >= most:
                    wait = max(wait, oldest + seconds - now)
            if not wait:
                database.many("INSERT INTO turn (pool, at) VALUES (?, ?)", [(pool, now) for pool in pools])
        return wait

    def close(self) -> None:
        with self._lock:
            self._has_ended = True
            if self._database:
                self._database.close()
