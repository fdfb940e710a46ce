"""What the admin should hear of a reading, although nothing has failed."""

import re
from collections.abc import Collection, Mapping
from itertools import chain

from syncd.core.clock import Clock
from syncd.core.plan import Kind, Plan, pending_manager
from syncd.core.ports import Target
from syncd.core.records import GROUPS, USERS
from syncd.core.wanted import listed
from syncd.core.writes import Op
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.reading import Reader
from syncd.mapping.expressions import REPORTS
from syncd.mapping.job import JobMapping
from syncd.mapping.snapshots import MappedJob
from syncd.planning.facts import JobFacts
from syncd.planning.guard import Review, reasons
from syncd.planning.judgement import Judgement
from syncd.planning.reasons import Reason

_NAMES_SHOWN = 10
_PERSONAL = ("userName", "name.", "displayName", "emails")


def about_outsiders(mapped: MappedJob) -> list[str]:
    words = f"syncd leaves out group members who are not users of this job. It found {mapped.outsiders:,}."
    return [words] if mapped.outsiders else []


def about_managers(mapped: MappedJob) -> list[str]:
    if not (users := mapped.kinds.get(USERS)):
        return []
    changed = ((key, manager) for key, one in users.wanted.items() if (manager := pending_manager(one.values)))
    references = [manager for _, manager in chain(users.managers.items(), changed) if not users.has(manager)]
    unknown = {key: reference for key, reference in users.unknown_managers.items() if key in users.present}
    references += [reference for key, reference in unknown.items() if key not in users.unsure_managers]
    counts = {
        "is not among the job's users": references,
        "could be any of several users or an unreadable one, and so is not changed": [
            unknown[key] for key in unknown.keys() & users.unsure_managers
        ],
    }
    return [
        f"References to a manager who {what}: {len(some):,}, such as '{min(some)}'."
        for what, some in counts.items()
        if some
    ]


def about_numbered_names(facts: JobFacts, plan: Plan) -> list[str]:
    numbered = facts.kinds[USERS].mapped.numbered if USERS in facts.kinds else {}
    creates = (change for change in plan.changes if change.op is Op.CREATE and change.kind == USERS) if numbered else ()
    names = [f"{change.name} (key {change.key})" for change in creates if change.key in numbered]
    mend = "If the account that has such a login is the same person's, say so with `syncd link`."
    return [f"These logins have a number, since the plain ones are taken: {_first_of(names)}. {mend}"] if names else []


def about_unknown_groups(mapped: MappedJob) -> list[str]:
    names = sorted(mapped.unknown_groups)[:_NAMES_SHOWN]
    return [f"The source has no group '{name}', so nobody is in it." for name in names]


def about_joins(mapped: MappedJob) -> list[str]:
    return [
        f"{listed(partners.blank)}: {', '.join(partners.join.settings.by.values())} is empty, so nobody gets these "
        "values. If a user without a partner must not be let in, set `required: true` on the join."
        for partners in mapped.joined
        if partners.blank and not partners.join.settings.required
    ]


def about_comparisons(reader: Reader) -> list[str]:
    mapping = reader.mapping
    outlines = [(kind, *one) for kind, mapper in mapping.mappers.items() for one in mapper.outlines.items()]
    outlines += [(GROUPS, f"rules.{name}", rule.outline) for name, rule in mapping.rules.items()]
    return [
        f"{mapping.place(kind)}: `{setting}` compares the field {field} with {constant}, which no text equals, and "
        f"the source gives only text. Write '{constant}' in quotes, or put `| {_reading(constant)}` after the field."
        for kind, setting, outline in outlines
        for field, constant in sorted(outline.non_texts)
        if field != REPORTS and reader.gives_only_text(field)
    ]


def _reading(constant: str) -> str:
    if constant in ("true", "false"):
        return "bool"
    return "int" if constant.isdecimal() else "float"


def about_adoptions_left_off(judgement: Judgement, plan: Plan) -> list[str]:
    """Not where the mapping, a block or another job keeps the account off."""
    if not (users := judgement.kinds.get(USERS)) or not (adoptions := users.adoptions):
        return []
    names = [
        change.name
        for change in plan.changes
        if change.kind == USERS and change.op is Op.ADOPT and not (change.after.get("active") or change.why)
        if (found := adoptions[change.key].resource).values.get("active") is False
        and found.id not in users.facts.claims
        if users.facts.mapped.wanted[change.key].values.get("active", True)
    ]
    words = "These adopted accounts are disabled, and stay so since `active` is null or `create_only`: {}."
    return [f"{words.format(_first_of(names))} If they should have access, enable them on the target."] if names else []


def about_enabled_adoptions(plan: Plan) -> list[str]:
    """They count only as adoptions, and someone may have disabled these accounts for a reason."""
    names = [one.name for one in plan.changes if (one.op, one.kind) == (Op.ADOPT, USERS) and one.enables]
    words = f"These accounts were disabled on the target, and adopting them enables them: {_first_of(names)}."
    return [words] if names else []


def about_blocks(judgement: Judgement) -> list[str]:
    if not (users := judgement.kinds.get(USERS)) or not users.facts.blocks:
        return []
    facts = users.facts
    kept_out = (key for key, one in users.open.items() if one.block and not one.adoption and key not in facts.links)
    return [
        f"{facts.kind.name(facts.mapped.wanted[key].values)} (key {key}) is blocked, and gets no account."
        for key in kept_out
        if key in facts.mapped.wanted
    ]


def about_groups_let_go(judgement: Judgement) -> list[str]:
    if not (groups := judgement.kinds.get(GROUPS)):
        return []
    notices = []
    for key in (key for key, verdict in groups.open.items() if verdict.reason is Reason.LET_GO):
        others = groups.facts.others[key]
        why = (
            f"it has members whom syncd did not add ({others:,})" if others else "the target does not show who is in it"
        )
        notices.append(
            f"The group {groups.facts.links[key].name} has left the source, and is not deleted: {why}. syncd removes "
            "its own members, and then stops managing the group."
        )
    return notices


def about_clock(clock: Clock) -> list[str]:
    if not clock.gap:
        return []
    hours = abs(clock.gap) / 3600
    span = f"{hours / 24:,.0f} days" if hours >= 48 else f"{hours:.1f} hours"
    return [
        f"This machine's clock is {span} {'behind' if clock.gap > 0 else 'ahead of'} the target's. Until both are "
        "right, syncd uses the earlier of the two times to delete leavers' accounts and old journal entries."
    ]


def about_strict(review: Review) -> list[str]:
    if not review.unheeded:
        return []
    return [f"With `guard: {{strict: true}}`, this run would be held: {'; '.join(reasons(review.unheeded))}."]


def about_mapping(target: Target, mapping: JobMapping, kinds: Mapping[str, Kind]) -> list[str]:
    notices = []
    for name, kind in kinds.items():
        if dropped := [path for path in mapping.mappers[name].templates if path not in kind.paths + kind.sensitive]:
            notices.append(f"The target cannot store {', '.join(dropped)} of {name}, so syncd does not send that.")
        notices += target.traits(kind.shape).doubts
    for path, template in mapping.mappers[USERS].templates.items() if USERS in kinds else ():
        if path.startswith(_PERSONAL) and re.fullmatch(r"[a-z]\w*", str(template)):
            notices.append(
                f"Everyone gets the text '{template}' as {path}. For the field, write \"{{{{ {template} }}}}\"."
            )
    return notices


def about_sampling(sampling: Sampling) -> list[str]:
    unread = (
        f"The target accepted {sampling.unread:,} of these writes without showing the result, and syncd has not "
        "read those back. `syncd reconcile` compares everything."
    )
    notices = [*sorted(sampling.notices), *([unread] if sampling.unread else [])]
    if sampling.unconfirmed:
        notices.append(
            f"syncd sent these removals, but cannot check them on the target: {_first_of(sampling.unconfirmed)}."
        )
    if sampling.unlike:
        notices.append(
            "The target stores these values differently from how syncd sent them. That may be just its own "
            f"spelling: {_first_of(sampling.unlike)}."
        )
    return notices


def _first_of(names: Collection[str]) -> str:
    more = f", and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(sorted(names)[:_NAMES_SHOWN]) + more
