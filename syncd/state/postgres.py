"""Connections to a PostgreSQL state, on which nothing waits for ever."""

from collections.abc import Sequence
from typing import Any

import psycopg
from psycopg.abc import RV, PQGen

_SECONDS_FOR_A_STATEMENT = 600


class _Connection(psycopg.Connection[Any]):
    """The server's own time-outs are of no use when it has frozen, and its kernel still answers keep-alives."""

    def wait(self, gen: PQGen[RV], interval: float = 0.1, timeout: float | None = None) -> RV:
        try:
            return super().wait(gen, interval, timeout or _SECONDS_FOR_A_STATEMENT)
        except psycopg.OperationalError:
            if self.pgconn.transaction_status != psycopg.pq.TransactionStatus.ACTIVE:
                raise
            self.close()
            raise psycopg.OperationalError("the server did not answer in time") from None


def connect(_dialect: object, _record: object, arguments: Sequence[Any], options: dict[str, Any]) -> _Connection:
    """For SQLAlchemy's `do_connect` event."""
    return _Connection.connect(*arguments, **options)
