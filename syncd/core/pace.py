"""How long a timer leaves between two starts. No config tells this, so it is learnt from the starts."""

from collections.abc import Sequence

Gap = tuple[float, float]
"""One start and the next."""

# Long enough to hold two weekends.
_SECONDS_REMEMBERED = 15 * 86400
# Months differ in length, and so do the nights on which the clocks change.
_ALIKE = 1.25


def with_start(gaps: Sequence[Gap], now: float) -> list[Gap]:
    """Oldest first. It keeps the last two, and those that are or may become one of the two longest."""
    if not gaps or now < gaps[-1][1]:
        return [(now, now)]
    gaps = [*gaps, (gaps[-1][1], now)]
    lengths = [end - start for start, end in gaps]
    longest = [
        gap
        for index, gap in enumerate(gaps[:-2])
        if now - gap[1] < _SECONDS_REMEMBERED and sum(later >= lengths[index] for later in lengths[index + 1 :]) < 2
    ]
    return [*longest, *gaps[-2:]]


def usual_gap(gaps: Sequence[Gap]) -> float | None:
    """The longest that recurs, such as a night or a weekend. One that stands alone was probably an outage."""
    lengths = sorted((end - start for start, end in gaps if end > start), reverse=True)
    if len(lengths) > 1 and lengths[0] > _ALIKE * lengths[1]:
        return lengths[1]
    return next(iter(lengths), None)
