"""What a job makes of the lessons about its target: standing notices, and a fresh look when one is outdated."""

from collections.abc import Collection, Mapping

import orjson

from syncd.core.lessons import MEMBERS, Keeping
from syncd.core.plan import Kind
from syncd.core.records import GROUPS, USERS
from syncd.core.words import short_path
from syncd.engine.job import Job
from syncd.state.links import as_json
from syncd.state.tables import JobRow

Unseen = dict[str, dict[str, Keeping]]
"""The mapped attributes that the target does not show, by kind."""

_NOT_KEPT = (
    "The target does not keep {}, so changes there are not sent. To end this notice, take that out of `map`. If the "
    "target only hides it, list it under `quirks.write_only`."
)
_WORDS = {
    Keeping.NOT_KEPT: _NOT_KEPT,
    Keeping.REFUSED: _NOT_KEPT,
    Keeping.UNSHOWN: "The target does not keep, or never shows, {}. Changes there are sent, and cannot be confirmed. "
    "To end this notice, take that out of `map`, or list it under `quirks.write_only`.",
    Keeping.DERIVED: "The target does not keep {}: it makes its own from the names or the login. To end this notice, "
    "map `name.givenName` and `name.familyName` in its place.",
}
_OWN_WORDS = {
    MEMBERS: "The target does not keep its groups' members, or does not show them by their ids, so syncd cannot "
    "always confirm a membership's start or end. Check one group on the target by hand.",
    "active": "The target does not show `active`, so no disable can be confirmed. If you know that it does disable "
    "accounts, set `quirks.write_only: {{User: [active]}}`.",
}


def unseen_of(job: Job, kinds: Mapping[str, Kind]) -> Unseen:
    unseen = {}
    for name, kind in kinds.items():
        members = [MEMBERS] if name == GROUPS and USERS in kinds else []
        if found := job.unseen(kind.shape) | job.lessons.unseen(kind.type, members):
            unseen[name] = found
    return unseen


def stored_unseen(row: JobRow) -> Unseen:
    stored = orjson.loads(row.unseen or "{}")
    return {kind: {path: Keeping(keeping) for path, keeping in paths.items()} for kind, paths in stored.items()}


def take_stock(job: Job, kinds: Mapping[str, Kind], excused: Collection[tuple[str, str]] = ()) -> bool:
    """Stores the lessons. True if the target now keeps an attribute that it did not, which the next plan sends.

    `excused` are the kinds and paths that writes have just taken for unseen. Another write may have shown them since.
    """
    job.save_lessons()
    if job.is_blocking:
        return False
    stored, now = stored_unseen(job.store.job(job.name)), unseen_of(job, kinds)
    earlier = {kind: set(paths) for kind, paths in stored.items()}
    for kind, path in excused:
        earlier.setdefault(kind, set()).add(path)
    if stored == now and earlier == {kind: set(paths) for kind, paths in now.items()}:
        return False
    revived = False
    with job.store.transaction():
        for name in earlier.keys() & kinds.keys():
            still_mapped = earlier[name] & set(kinds[name].paths)
            if paths := still_mapped - now.get(name, {}).keys():
                with job.store.revising(job.name) as links:
                    links.reopen(name, paths - job.traits(kinds[name].shape).write_only)
                revived = True
        job.store.set_job(job.name, unseen=as_json(now))
    return revived


def standing_notices(unseen: Unseen) -> list[str]:
    notices = []
    for kind, paths in unseen.items():
        by_words: dict[str, list[str]] = {}
        for path, keeping in paths.items():
            by_words.setdefault(_OWN_WORDS.get(path) or _WORDS[keeping], []).append(short_path(path))
        notices += [words.format(f"{', '.join(some)} of {kind}") for words, some in by_words.items()]
    return notices
