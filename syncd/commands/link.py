"""`link`: the admin says which resource belongs to a key."""

from syncd.core.errors import ConfigError, SyncdError, suggest
from syncd.core.plan import VOUCHED, Kind, Note
from syncd.core.resources import Resource
from syncd.engine.active_accounts import settled_with_active
from syncd.engine.job import Control, Job, open_job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.reading import open_reader
from syncd.engine.recover import recover
from syncd.planning.drift import as_held
from syncd.settings.config import Config


def link(config: Config, name: str, kind_name: str, key: str, account: str, control: Control) -> str:
    """Gives what was done, in words. It writes to the state alone."""
    with open_job(config, name, control) as job, job.store.lock(name):
        ready_to_relink(job, kind_name)
        with open_reader(config, name, control) as reader:
            kind = kinds_on_target(job.target, job.name, reader.mapping)[kind_name]
            mapped = reader.read_without_state().mapped.kinds[kind_name]
            job.verify_keys(reader.mapping.keys)
        if not mapped.has(key):
            # Linked to a mistyped key, the account would be a leaver in the next run.
            raise ConfigError(f"the source has no key '{key}' in scope. `syncd explain {name} NAME` finds a key.")
        resource = _resource(job, kind, account)
        label = f"{kind.name(resource.values)} ({resource.id})"
        owner = next(iter(job.links.owners(kind_name, [resource.id])), key)
        if owner != key and mapped.has(owner):
            raise SyncdError(f"{label} belongs to key {owner}. Free it first: `syncd unlink {name} {owner}`.")
        earlier = job.links.ids(kind_name, [key]).get(key, resource.id)
        present = job.links.load(kind_name, [owner]).get(owner) if owner != key or earlier == resource.id else None
        if present and "active" in present.values:
            # Also where it is not mapped, since syncd must still know what it has disabled.
            resource = settled_with_active(job, kind, [resource.id]).get(resource.id, resource)
        values = as_held(mapped.usable[key].values if key in mapped.usable else {}, resource.values)
        if present and present.values.get("active") is False and values.get("active") is None:
            # Some targets leave out what is false.
            values["active"] = False
        claims = job.links.claims(kind_name, [resource.id], job.neighbours).get(resource.id, ())
        values = {path: value for path, value in values.items() if all(path not in claim.values for claim in claims)}
        # A leaver stays one until the run.
        left = bool(present and present.left_at)
        with job.store.revising(name) as links:
            job.store.set_job(name, address=job.target.address)
            if owner != key:
                links.rekey(kind_name, owner, key)
            elif earlier != resource.id:
                links.unlink([(kind_name, key)])
            links.note([Note(kind_name, key, kind.name(resource.values), resource.id, values, VOUCHED, left)])
    given_up = f" Its earlier account, {earlier}, is no longer managed." if earlier != resource.id else ""
    return f"Key {key} now has {label}.{given_up} The next run brings it in line with the source."


def ready_to_relink(job: Job, kind_name: str) -> None:
    if kind_name not in job.settings.kinds:
        raise ConfigError(f"job '{job.name}' syncs no {kind_name}. {suggest(kind_name, job.settings.kinds)}")
    job.verify_links()
    recover(job)


def _resource(job: Job, kind: Kind, account: str) -> Resource:
    """By name first: some servers answer a malformed id with an error."""
    path = kind.name_path
    named = job.target.find(kind.shape, [{path: account}]) if path else ()
    hits = {hit.id: hit for hit in named if kind.name(hit.values).casefold() == account.casefold()}
    hits = hits or job.target.fetch(kind.shape, [account])
    if len(hits) > 1:
        raise ConfigError(f"several resources are called '{account}'. Give one id: {', '.join(sorted(hits))}.")
    if not hits:
        raise ConfigError(f"the target has no {kind.type} with the id or name '{account}'. `syncd get` lists them.")
    return next(iter(hits.values()))
