"""Keeps a plan that is older than a block from giving the blocked person anything."""

from syncd.core.blocks import Blocks
from syncd.core.plan import Change
from syncd.engine.batches import Batch
from syncd.engine.blocked import blocks_for
from syncd.engine.job import Job
from syncd.engine.writes import Item


class Gate:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._stamp = (0, 0)
        self._blocks = Blocks()

    def has_news(self) -> bool:
        """Asks the state whether the blocks have changed. The other methods go by its answer, in any thread."""
        job = self._job
        if (stamp := job.store.blocks.stamp()) == self._stamp:
            return False
        self._stamp, self._blocks = stamp, blocks_for(job.store, job.config, job.name)
        return True

    def sort(self, batches: list[Batch]) -> tuple[list[Batch], list[Item]]:
        """What may be sent, and what may not."""
        if not self._blocks:
            return batches, []
        stopped = {item.seq: item for batch in batches for item in batch if self.forbids(item.change)}
        passing = ([item for item in batch if item.seq not in stopped] for batch in batches)
        return list(filter(None, passing)), list(stopped.values())

    def forbids(self, change: Change) -> bool:
        return bool(self._blocks.against(change))
