"""A job's kinds as its target keeps them."""

from dataclasses import replace

from syncd.core.errors import ConfigError
from syncd.core.plan import Kind
from syncd.core.ports import Target
from syncd.mapping.job import JobMapping


def kinds_on_target(target: Target, job: str, mapping: JobMapping) -> dict[str, Kind]:
    """The kinds without the attributes for which the target has no place."""
    for name in (name for name, mapper in mapping.mappers.items() if mapper.grants and not target.granting()):
        raise ConfigError(
            f"{mapping.place(name, 'grants')}: the job's target has no grants. Check its `dialect`, or give access "
            "through groups or `roles`."
        )
    return {name: _on_target(target, job, kind) for name, kind in mapping.kinds.items()}


def _on_target(target: Target, job: str, kind: Kind) -> Kind:
    traits = target.traits(replace(kind, paths=kind.paths + kind.sensitive).shape)
    # Only here, since a block asks about a part of the mapping.
    for needed in traits.lacking:
        raise ConfigError(f"a {kind.type} on this target needs {needed}. Add it to the job's `map`.")
    dropped = traits.dropped
    if lost := dropped & set(kind.match):
        raise ConfigError(f"job '{job}' matches by {min(lost)}, which its target does not keep. Change `match`.")
    paths, sensitive = (tuple(path for path in some if path not in dropped) for some in (kind.paths, kind.sensitive))
    return replace(kind, paths=paths, sensitive=sensitive)
