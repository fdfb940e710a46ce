"""The stored echoes that can be relied on. Release 1.0 also took a value that the target had ignored for one."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from syncd.core.evidence import Earlier, Echoes, Evidence, evidence, identifies, is_same_word
from syncd.core.plan import Change, Link
from syncd.core.resources import Resource
from syncd.core.writes import Op
from syncd.engine.job import Job
from syncd.planning.drift import differing


def trusted_echoes(job: Job, kind: str, keys: Iterable[str]) -> dict[str, Echoes]:
    """By key. One that shows no value is kept: what that means depends on the lessons."""
    trusted = job.links.echoes(kind, keys)
    for key, echoes in trusted.items():
        unchecked = [path for path, (sent, shown, *checked) in echoes.items() if not checked and shown is not None]
        if suspect := [path for path in unchecked if not _is_plainly_a_respelling(path, *echoes[path])]:
            history = job.store.journal.of_key(job.name, kind, key)
            trusted[key] = {
                path: echo
                for path, echo in echoes.items()
                if path not in suspect or _was_respelled(path, echo, history)
            }
    return trusted


def as_on_target(job: Job, name: str, links: Mapping[str, Link], resources: Mapping[str, Resource]) -> dict[str, Link]:
    """The links, with whatever their resources show that no echo explains."""
    echoes, fresh = trusted_echoes(job, name, links), {}
    for key, link in links.items():
        actual = resources[link.id].values if link.id in resources else {}
        compared = {path: value for path, value in link.values.items() if path in actual}
        drifted = differing(compared, actual, echoes.get(key, {}))
        fresh[key] = link._replace(values=link.values | {path: actual[path] for path in drifted})
    return fresh


def _is_plainly_a_respelling(path: str, sent: Any, shown: Any) -> bool:
    """`jo.hann` and `johann` may be an old login and a new one."""
    return str(sent).casefold() == str(shown).casefold() if identifies(path) else is_same_word(sent, shown)


def _was_respelled(path: str, echo: list[Any], history: Sequence[Change]) -> bool:
    """Holds the echo against each value that the attribute had before. Without a journal, nothing speaks for it."""
    sent, shown = echo
    writes = [change for change in history if path in change.after]
    olds = [change.before.get(path) for change in writes if change.op is not Op.CREATE]
    earlier: list[Earlier | None] = [Earlier(old, old) for old in olds]
    return bool(writes) and all(evidence(path, sent, shown, one) is Evidence.RESPELLED for one in earlier or [None])
