"""`syncd apply`."""

from functools import partial
from pathlib import Path

from syncd.cli.session import Session
from syncd.commands.apply import apply_plan, held_plan
from syncd.core.errors import ConfigError, SyncdError
from syncd.state.planfile import MAX_BYTES, load_plans


def apply(session: Session, given: str) -> int:
    was_held = given.isdecimal() and len(given) < 10
    try:
        if was_held:
            plan, plan_id = held_plan(session.config, int(given))
            plans = [plan]
        else:
            plans, plan_id = load_plans(_read(Path(given)), given)
    except SyncdError as error:
        return session.refuse(error)
    session.config.job_names([plan.job for plan in plans])
    works = {plan.job: partial(apply_plan, session.config, plan, plan_id, was_held) for plan in plans}
    return session.finish(session.each(works, session.printer.carried_out))


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ConfigError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Is it a saved plan?")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}. Give a saved plan, or a held run's number.") from None
