"""Times as servers write them."""

from contextlib import suppress
from datetime import UTC, datetime


def parse_time(text: object) -> datetime | None:
    """ISO 8601, in UTC unless it names a zone. None for anything else."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(text))
        return moment.replace(tzinfo=moment.tzinfo or UTC)
    return None
