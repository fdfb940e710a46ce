"""`unlink`: frees a key from its resource, which stays as it is."""

from syncd.commands.link import ready_to_relink
from syncd.core.errors import ConfigError
from syncd.engine.job import Control, open_job
from syncd.engine.moves import hand_on_the_enable
from syncd.settings.config import Config

_STAYS_DISABLED = (
    "syncd had disabled this account. A job that adopts it does not enable it if `active` is null or `create_only` "
    "there. In that case, enable it on the target."
)


def unlink(config: Config, name: str, kind_name: str, key: str, control: Control) -> str:
    with open_job(config, name, control, create=False) as job, job.store.lock(name):
        ready_to_relink(job, kind_name)
        if not (link := job.links.load(kind_name, [key]).get(key)):
            raise ConfigError(f"job '{name}' has no link for key '{key}'. `syncd explain {name} NAME` finds a key.")
        # First, since a crash in between must leave someone who owes the enable.
        heirs = hand_on_the_enable(job, link) if link.is_off_by_syncd else []
        with job.store.revising(name) as links:
            links.unlink([(kind_name, key)])
    done = f"Key {key} no longer has {link.name}, which stays on the target as it is."
    if heirs:
        return f"{done} syncd had disabled it, and now leaves it to the next run of job '{heirs[0]}' to enable it."
    done += " While the key is in the source, the next run adopts or creates an account for it."
    return f"{done} {_STAYS_DISABLED}" if link.is_off_by_syncd else done
