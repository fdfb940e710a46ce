"""The pace that syncd learns from a timer's starts."""

from functools import reduce
from itertools import accumulate

import pytest

from syncd.core.pace import usual_gap, with_start

QUARTER, HOUR, DAY = 900, 3600, 86400
OFFICE_DAY = [*[QUARTER] * 40, 14 * HOUR]
OFFICE_WEEK = [*OFFICE_DAY * 4, *[QUARTER] * 40, 62 * HOUR]


@pytest.mark.parametrize(
    ("gaps", "usual"),
    [
        pytest.param([], None, id="one start"),
        pytest.param([DAY], DAY, id="two starts"),
        pytest.param([*OFFICE_DAY * 2, *[QUARTER] * 40], 14 * HOUR, id="nights"),
        pytest.param((OFFICE_WEEK * 3)[:-1], 62 * HOUR, id="weekends"),
        pytest.param([31 * DAY, 28 * DAY] * 2, 31 * DAY, id="months"),
        pytest.param([QUARTER, QUARTER, 3 * DAY, QUARTER], QUARTER, id="an outage"),
        pytest.param([*[DAY] * 5, *[HOUR] * 24 * 16], HOUR, id="a faster timer"),
        pytest.param([DAY, DAY, -400 * DAY, HOUR], HOUR, id="a clock that is set back"),
    ],
)
def test_the_usual_gap(gaps, usual):
    kept = reduce(with_start, accumulate(gaps, initial=10**9), [])
    assert (usual_gap(kept), len(kept) < 10) == (usual, True)
