"""`syncd unblock`, and its question."""

from syncd.cli.block import shown_person
from syncd.cli.session import Session
from syncd.cli.terminal import agreed, complain, say
from syncd.commands.block import end_blocks
from syncd.commands.people import Finder
from syncd.commands.who import blocks_of
from syncd.commands.wording import block_story
from syncd.core.blocks import Block
from syncd.core.errors import ConfigError, SyncdError
from syncd.engine.report import Report
from syncd.service.alerts import announce_block
from syncd.state.store import Store, open_store


def unblock(session: Session, who: str, yes: bool) -> int:
    config = session.config
    with open_store(config.state, create=False) as store:
        try:
            blocks = _blocks_meant(session, store, who)
        except ConfigError as error:
            return session.refuse(error)
        for block in blocks:
            say(block_story(block), to=session.aside)
        name = blocks[0].name
        if not yes and not agreed(f"End the block of {name}?"):
            return session.refuse(SyncdError("the block was not ended. Answer yes, or give --yes."))
        admin = end_blocks(config, store, blocks)
    words = f"{name} is no longer blocked. Each job's next run gives back what its source says."
    say(words, to=session.aside)
    for fault in announce_block(config, f"{name} is no longer blocked", [f"{admin} has ended the block.", words]):
        complain(fault, "warning")
    return session.finish([Report(job, notices=[words]) for job in config.file.jobs])


def _blocks_meant(session: Session, store: Store, who: str) -> list[Block]:
    """A block outlasts the accounts, and is then found by its own name."""
    named = [one for one in store.blocks.in_force() if _is_called(one, who)]
    finder = Finder(session.config, store)
    people = map(finder.person_of, finder.exact_matches(who))
    is_taken = any(not one.ended_at for person in people for one in blocks_of(session.config, store, person))
    if len(named) == 1 and not is_taken:
        return named
    if named and not is_taken:
        keys = ", ".join(sorted({one.key for block in named for one in block.holdings}))
        raise ConfigError(f"several blocks have '{who}'. Give the person's login, or one of the keys {keys}.")
    person = shown_person(session, store, who)
    if blocks := [one for one in blocks_of(session.config, store, person) if not one.ended_at]:
        return blocks
    raise ConfigError(f"{person.login} is not blocked. `syncd status` lists those who are.")


def _is_called(block: Block, who: str) -> bool:
    return who.casefold() in {block.name.casefold(), *block.addresses} or any(one.key == who for one in block.holdings)
