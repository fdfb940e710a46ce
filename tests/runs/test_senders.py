"""The threads that send."""

import os

from syncd.engine.senders import Senders


def test_they_share_one_core_and_leave_their_caller_free():
    allowed, used = os.sched_getaffinity(0), []
    with Senders(4, lambda batch: used.append(os.sched_getaffinity(0)) or []) as senders:
        senders.submit([[number] for number in range(8)])
        senders.collect(0, timeout=30)
    [[core]] = {frozenset(cores) for cores in used}
    assert core in allowed == os.sched_getaffinity(0)
