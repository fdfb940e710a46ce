"""`state retarget`: keeps a job's links after its server has moved."""

from itertools import islice

from syncd.core.errors import SyncdError
from syncd.engine.job import Control, open_job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.reading import open_reader
from syncd.planning.adoption import identity
from syncd.settings.config import Config
from syncd.state.upkeep import require_job, retarget_job

_IDS_TRIED = 20


def retarget(config: Config, name: str, control: Control) -> str:
    """Ids from another server could name other people, so a sample must have the names that the state expects."""
    with open_job(config, name, control, create=False) as job, job.store.lock(name):
        require_job(job.store, name)
        with open_reader(config, name, control) as reader:
            kinds = kinds_on_target(job.target, job.name, reader.mapping)
        tried = same = 0
        for kind_name, kind in kinds.items():
            links = job.links.load(kind_name, islice(job.links.ids(kind_name), _IDS_TRIED)).values()
            found = job.target.fetch(kind.shape, [link.id for link in links])
            tried += len(links)
            same += sum(
                identity(kind.match, found[link.id].values) == identity(kind.match, link.values)
                for link in links
                if link.id in found
            )
        if same * 2 < tried:
            raise SyncdError(
                f"syncd looked for some of the job's accounts, and found only {same} of {tried} on "
                f"{job.target.address}. So that is a different server. Run `syncd unlink {name} --all` to start "
                "again there."
            )
        retarget_job(job.store, name, job.target.address)
        return f"Job '{name}' now looks for its accounts on {job.target.address}."
