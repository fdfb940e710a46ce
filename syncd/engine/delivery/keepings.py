"""Finds out what a target does with an attribute that it was sent and does not show."""

from itertools import islice
from threading import Lock

from syncd.core.errors import TargetError
from syncd.core.evidence import grants_access
from syncd.core.lessons import Keeping
from syncd.core.paths import MANAGER, is_free_text, is_standard
from syncd.core.plan import Kind
from syncd.core.resources import Objection, Shape, Values
from syncd.core.writes import Op, Refusal
from syncd.engine.delivery.attempts import Attempt
from syncd.engine.job import Job

_OTHERS_LOOKED_AT = 500


class Keepings:
    def __init__(self, job: Job, kind: Kind, shape: Shape) -> None:
        self._job = job
        self._lessons = job.lessons
        self._kind = kind
        self._shape = shape
        traits = job.target.traits(shape)
        self._unshown_by_config = traits.create_only | traits.write_only
        self._looking_around = Lock()

    def saw(self, shown: Values) -> None:
        for path, value in shown.items():
            if value is not None:
                self._lessons.saw(self._kind.type, path)

    def is_blind(self, path: str, meant: object) -> bool:
        """Whether it means nothing that the path is not shown."""
        if path in self._unshown_by_config:
            return True
        # An account counts as disabled only on evidence.
        is_disable = path == "active" and meant is False
        return not is_disable and self._keeping(path) not in (Keeping.UNKNOWN, Keeping.KEPT)

    def leaves_out_false(self, path: str) -> bool:
        return self._lessons.leaves_out_false(self._kind.type, path)

    def find_out(self, attempt: Attempt, path: str) -> None:
        """Looks whether a path that was not shown is missing from this resource alone, or from all."""
        is_false = attempt.write.after[path] is False
        with self._looking_around:
            if self._keeping(path) is not Keeping.UNKNOWN and (not is_false or self.leaves_out_false(path)):
                return
            try:
                others = [one.values for one in islice(self._job.target.resources(self._shape), _OTHERS_LOOKED_AT)]
                keeping = Keeping.NOT_KEPT if self.is_dropped(attempt, path) else Keeping.UNSHOWN
            except TargetError:
                # Without a look at the others, the write counts as ignored, and the next run looks again.
                return
            for values in others:
                self.saw(values)
            # Some servers leave out whatever is false. That is believed where reads do show what is true.
            if is_false and {values.get(path) for values in others} == {True, None}:
                self._lessons.learn_that_false_is_left_out(self._kind.type, path)
            if self._keeping(path) is Keeping.UNKNOWN:
                self._lessons.learn_keeping(self._kind.type, path, keeping)

    def is_dropped(self, attempt: Attempt, path: str) -> bool:
        """Whether an attribute that is shown for nobody is so surely not kept that its changes need not be sent."""
        write = attempt.write
        if path in ("active", self._kind.name_path) or grants_access(path, write.after[path]):
            return False
        objection = (self._job.target.objections(self._shape) or {}).get(path)
        if objection in (Objection.UNKNOWN, Objection.UNSHOWN):
            return objection is Objection.UNKNOWN
        if not is_standard(path):
            return False
        if write.op is Op.CREATE:
            # Any other value may have been dropped for being invalid.
            return is_free_text(path) or path == MANAGER
        # After a lost state: the account was made with the attribute, and has now been sent it again.
        ours = write.after.get("externalId")
        was_ours = attempt.item.change.op is Op.ADOPT and write.before.get("externalId") in (ours, None)
        was_refused = any(one.refusal is Refusal.FORM for one in attempt.earlier_outcomes)
        return was_refused or (was_ours and self._has_our_key(write.before))

    def _has_our_key(self, before: Values) -> bool:
        """A server that keeps no externalId cannot say, and is given the benefit of the doubt."""
        return before.get("externalId") is not None or self._keeping("externalId") is not Keeping.KEPT

    def _keeping(self, path: str) -> Keeping:
        return self._lessons.keeping(self._kind.type, path)
