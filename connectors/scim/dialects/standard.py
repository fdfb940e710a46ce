"""SCIM as RFC 7643 and 7644 have it, bent by quirks. The other dialects override what differs."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import countOf
from threading import Event
from typing import Any, ClassVar

from connectors.http.messages import Refused, Reply, Request
from connectors.scim.attributes import ENTERPRISE, LISTS, SINGLES, doubts, misspellings
from connectors.scim.client import Client
from connectors.scim.exchange import Exchange, Gone
from connectors.scim.filters import local_filter
from connectors.scim.forms import PUT, WHOLE_LISTS, forms_of, removal_steps
from connectors.scim.member_filter import MemberFilter
from connectors.scim.paging import Document, Query
from connectors.scim.patch import (
    PATCH_SCHEMA,
    Operation,
    blind_operations,
    lacks,
    literal,
    operations,
    replacements,
    updated,
    writable,
)
from connectors.scim.refusals import Impossible, names_as_unknown, scim_type
from connectors.scim.settings import ServerSettings, TargetSettings
from connectors.scim.untyped import with_types
from connectors.scim.urls import last_step
from syncd.connector import (
    AuditEvent,
    ConfigError,
    Form,
    Granting,
    MadeWrite,
    Objection,
    Op,
    Resource,
    Shape,
    Trail,
    Traits,
    Values,
    Write,
    changed_paths,
    flatten,
    holds,
    member,
    merge,
    nest,
    parse_path,
    suggest,
)

_TRIES_OF_A_PUT = 4
_SECONDS_BETWEEN_READS = 0.25
_BY_HAND = "Change it there by hand, or list it under `create_only`."


class Standard(Client):
    FIELDS: ClassVar[frozenset[str]] = frozenset()
    """The vendor's own attributes, which a source knows even where no record has them."""
    NESTS_GROUPS = MEMBERS_RISE = False
    BULK_LANES = 3
    BULK_LIMITS: tuple[tuple[int, float], ...] = ()
    SHOWS_MEMBERS: bool | None = None

    def __init__(self, settings: ServerSettings, stop: Event) -> None:
        super().__init__(settings, stop)
        self._member_filter = MemberFilter(self)
        self._said_to_be_empty: set[str] = set()
        """The groups whose last read had `members: []`, which says more than no `members` at all."""

    # What the server keeps

    def traits(self, shape: Shape) -> Traits:
        quirks = self.quirks
        required = quirks.required.get(shape.type, ())
        emails = {path for path in shape.paths if path.startswith("emails[") and path.endswith(".value")}
        return Traits(
            dropped=frozenset(path for path in shape.paths if self.drops(shape, path)),
            create_only=frozenset(path for path in shape.paths if is_under(path, quirks.unshown.get(shape.type, ()))),
            write_only=frozenset(p for p in shape.paths if is_under(p, quirks.write_only.get(shape.type, ()))),
            unique=frozenset(emails if quirks.unique_email else ()),
            parent=self.parent_name if shape.type == "Group" and self.NESTS_GROUPS else None,
            members_rise=self.MEMBERS_RISE,
            doubts=tuple(doubts(shape.paths)) if shape.type == "User" and not self.FIELDS else (),
            shows_members=quirks.members != "hidden" if "members" in quirks.model_fields_set else self.SHOWS_MEMBERS,
            misspelt=misspellings(shape, self.FIELDS),
            lacking=tuple(one for one in required if not any(is_under(path, [one]) for path in shape.paths)),
        )

    def parent_name(self, values: Values) -> str | None:
        return None

    def drops(self, shape: Shape, path: str) -> bool:
        return is_under(path, self.quirks.dropped.get(shape.type, ()))

    def is_servers_own(self, path: str, item: Any) -> bool:
        """Whether the server itself put this item into a list."""
        return False

    # Reading

    def asking_for(self, shape: Shape) -> Query:
        """What a read must say so that its reply has all of a shape's paths."""
        return {}

    def view(self, type_: str, document: Document, wanted: Collection[str]) -> Document:
        """A server's document under the names that mappings use. `wanted` has the roots asked for."""
        return document

    def views(self, type_: str, documents: Iterable[Document], names: Collection[str]) -> Iterator[Document]:
        """The views of a whole listing, for a source whose expressions read `names`."""
        return (self.view(type_, document, ()) for document in documents)

    def resource(self, shape: Shape, document: Document) -> Resource:
        view = self.view(shape.type, document, _attributes(shape.paths))
        return Resource(str(member(document, "id")), self.values(shape, view))

    def values(self, shape: Shape, view: Document) -> Values:
        values = flatten(with_types(view, shape.paths), shape.paths)
        for path, value in values.items():
            if type(value) is list:
                values[path] = [item for item in value if not self.is_servers_own(path, item)] or None
        return values

    def filter_for(self, shape: Shape, probe: Values) -> str | None:
        """None where the server cannot filter by these attributes."""
        terms = []
        for text, value in probe.items():
            path = parse_path(text)
            name = f"{path.root}.{path.sub}" if path.sub else path.root
            if self.quirks.filters is not None and name not in self.quirks.filters:
                return None
            terms.append(f"{name} eq {literal(value)}")
        return " and ".join(terms) if self.features.filter else None

    def selected(self, type_: str, documents: Iterable[Document], filter_: str) -> Iterator[Document]:
        """Applies a filter here, for a server that takes none."""
        passes, roots = local_filter(filter_)
        known = {name.lower() for name in (*SINGLES, *LISTS, *ENTERPRISE, *self.FIELDS, "id", "externalId", "name")}
        unknown, views = {root for root in roots if root.lower() not in known}, []
        for document in documents:
            views.append((document, view := self.view(type_, document, roots)))
            parts = [view, *(part for name, part in view.items() if ":" in name)]
            unknown = {root for root in unknown if all(member(part, root) is None for part in parts)}
        if unknown and views:
            raise ConfigError(
                f"the filter asks for {min(unknown)}, but no resource on the server has that attribute. "
                f"{suggest(min(unknown), known)}"
            )
        return (document for document, view in views if passes(view))

    def member_ids(self, group_id: str) -> set[str] | None:
        """None for a group that is gone, or whose members cannot be read."""
        if self.quirks.members == "hidden" or (group := self.document("Group", group_id)) is None:
            return None
        if self.quirks.members == "user_filter":
            users = self.listing(self.endpoint("User"), {"filter": f"groups.value eq {literal(group_id)}"})
            return {str(member(user, "id")) for user in users}
        items = member(group, "members")
        if items == [] and not self.quirks.blank_members:
            self._said_to_be_empty.add(group_id)
        else:
            self._said_to_be_empty.discard(group_id)
        return values_of(items)

    def members_among(self, group_id: str, ids: Collection[str]) -> set[str] | None:
        found = self._member_filter.members_among(group_id, ids)
        if found is not None or group_id not in self._said_to_be_empty:
            return found
        # A list may leave out the inactive.
        users = self.each(lambda id_: self.document("User", id_), ids)
        return set() if all(user is None or self.is_active(user) for user in users) else None

    def members_in(self, reply: Reply) -> set[str] | None:
        """Those that the reply to a change of members lists."""
        return values_of(member(reply.data, "members")) if self.quirks.members == "inline" else None

    def is_active(self, view: Document) -> bool:
        return flatten(view, ["active"])["active"] is not False

    def granting(self) -> Granting | None:
        return None

    def trail(self, writes: Sequence[MadeWrite]) -> Trail | None:
        return None

    def last_changes(self, resources: Mapping[str, str]) -> Mapping[str, AuditEvent]:
        return {}

    # Requests, built apart from sending

    def completed(self, type_: str, document: Document) -> Document:
        """Adds what the server wants in a whole document. Changes it in place."""
        core = self.schema(type_)
        extensions = [name for name in document if ":" in name and name != core and type(document[name]) is dict]
        document["schemas"] = [core, *extensions]
        if self.quirks.primary_email and (emails := member(document, "emails")):
            document["emails"] = emails = [{"type": "work", **email} for email in emails]
            ours = [email for email in emails if not self.is_servers_own("emails", email)]
            if ours and not any(email.get("primary") for email in emails):
                min(ours, key=lambda email: email["type"] != "work")["primary"] = True
            for email in ours:
                email.setdefault("primary", False)
        return document

    def creation(self, shape: Shape, values: Values) -> Request:
        body = self.completed(shape.type, nest(values))
        return Request("POST", self.endpoint(shape.type), body, repeatable=False, unique=shape.type == "User")

    def deletion(self, type_: str, resource_id: str) -> Request:
        return Request("DELETE", self.endpoint(type_, resource_id))

    def patch(self, type_: str, resource_id: str, steps: list[Operation], repeatable: bool = True) -> Request:
        if type_ == "Group" and self.quirks.pathless_group_patch:
            steps = [_pathless(step) for step in steps]
        body = {"schemas": [PATCH_SCHEMA], "Operations": steps}
        return Request("PATCH", self.endpoint(type_, resource_id), body, repeatable=repeatable)

    def lone_request(self, shape: Shape, write: Write) -> Request | None:
        """The one request that does a write without any reading first, if there is one."""
        if write.op is Op.CREATE:
            return self.creation(shape, write.after)
        if write.op is Op.DELETE:
            return self.deletion(shape.type, write.id)
        changes = changes_of(write)
        if write.form == PUT or self._unchangeable(shape, changes):
            return None
        steps = blind_operations(write.before, changes, write.form != WHOLE_LISTS)
        return self.patch(shape.type, write.id, steps) if steps else None

    def forms(self, shape: Shape, write: Write) -> Sequence[Form]:
        return forms_of(shape.type, write, self.quirks, bool(self.quirks.update) or self.features.patch)

    def _unchangeable(self, shape: Shape, changes: Collection[str]) -> list[str]:
        fixed, changeable = self.quirks.unchangeable.get(shape.type, ()), self.quirks.changeable.get(shape.type)
        return [p for p in changes if is_under(p, fixed) or (changeable is not None and not is_under(p, changeable))]

    def unknown_paths(self, shape: Shape, refusal: str) -> tuple[str, ...]:
        """Those that the server's /Schemas lacks, or whose extension a refusal calls unknown."""
        objections = self.objections(shape) or {}
        return tuple(
            text
            for text in shape.paths
            if objections.get(text) is Objection.UNKNOWN
            or ((urn := parse_path(text).urn) and names_as_unknown(refusal, urn))
        )

    # Writing

    def prepare(self, shape: Shape, writes: Iterable[Write]) -> None:
        """As `Target.prepare`."""

    def answered(self, shape: Shape, reply: Reply, resource_id: str = "") -> Resource | None:
        """The resource in a reply. A body with no more than an id says nothing about its values."""
        found = member(reply.data, "id")
        id_ = resource_id or (last_step(reply.headers.get("location")) if found is None else str(found))
        if not id_:
            raise Impossible(f"{reply.request}: the reply has neither an id nor a Location.", partly=True)
        if found is None:
            return Resource(id_, {})
        values = self.resource(shape, reply.data).values
        return Resource(id_, values if countOf(values.values(), None) < len(values) else {})

    def create(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        return self.answered(shape, exchange.send(self.creation(shape, write.after)))

    def delete(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        self.send_to(exchange, shape.type, write.id, self.deletion(shape.type, write.id))
        return None

    def update(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        changes = changes_of(write)
        fixed = self._unchangeable(shape, changes)
        reply = self._update(exchange, shape, write, {p: value for p, value in changes.items() if p not in fixed})
        if fixed:
            raise Impossible(f"this server cannot change {', '.join(fixed)}. {_BY_HAND}", partly=reply is not None)
        return self.answered(shape, reply, write.id) if reply else None

    def _update(self, exchange: Exchange, shape: Shape, write: Write, changes: Values) -> Reply | None:
        if not changes:
            return None
        if write.form == PUT:
            return self.put(exchange, shape, write, lambda current: self._rewritten(current, shape, write, changes))
        filtered_paths = write.form != WHOLE_LISTS
        if steps := blind_operations(write.before, changes, filtered_paths):
            try:
                return self.send_to(exchange, shape.type, write.id, self.patch(shape.type, write.id, steps))
            except Refused as error:
                if not needs_a_look(error.reply, steps):
                    raise
        current = self.existing(exchange, shape.type, write.id).data
        target = self.completed(shape.type, self._changed(current, shape, changes))
        steps = operations(current, target, changes, filtered_paths)
        # What syncd has set may be hidden from this read, or not in it yet, and must be replaced all the same.
        shown = self.resource(shape, current).values
        unseen = [path for path in changes if lacks(path, shown.get(path), write.before.get(path))]
        if unseen:
            seen = {path: value for path, value in changes.items() if path not in unseen}
            whole = operations(current, target, seen, filtered_paths) + replacements(target, unseen)
            try:
                return self._send_steps(exchange, shape, write, whole)
            except Refused as error:
                if not needs_a_look(error.reply, whole):
                    raise
        return self._send_steps(exchange, shape, write, steps)

    def _send_steps(self, exchange: Exchange, shape: Shape, write: Write, steps: list[Operation]) -> Reply | None:
        request = self.patch(shape.type, write.id, steps, repeatable=False)
        return self.send_to(exchange, shape.type, write.id, request) if steps else None

    def _changed(self, current: Document, shape: Shape, changes: Values) -> Document:
        changed_lists = {parse_path(path).root for path in changes}
        typed = with_types(current, (path for path in shape.paths if parse_path(path).root in changed_lists))
        return updated(typed, changes, self.is_servers_own)

    def _rewritten(self, current: Document, shape: Shape, write: Write, changes: Values) -> Document:
        """A managed value that the read lacks may only be hidden, and a PUT without it would clear it."""
        shown = self.resource(shape, current).values
        hidden = {path: value for path, value in write.before.items() if value is not None and shown.get(path) is None}
        return self._changed(current, shape, hidden | changes)

    def existing(self, exchange: Exchange, type_: str, resource_id: str) -> Reply:
        reply = self.send_to(exchange, type_, resource_id, Request("GET", self.endpoint(type_, resource_id)))
        if not isinstance(reply.data, dict):
            raise Impossible(f"{reply.request}: the reply is not a resource.")
        return reply

    def send_to(self, exchange: Exchange, type_: str, resource_id: str, request: Request) -> Reply:
        """A 404 may be about the route or a member, so only a direct read proves that the resource is gone."""
        try:
            return exchange.send(request)
        except Refused as error:
            if error.reply.status in (404, 410) and self.document(type_, resource_id) is None:
                raise Gone(error.reply) from None
            raise

    def put(self, exchange: Exchange, shape: Shape, write: Write, change: Callable[[Document], Document]) -> Reply:
        """PUT clears what it omits (RFC 7644 §3.5.1), so it carries all that the resource holds."""
        type_, tries_left = shape.type, _TRIES_OF_A_PUT
        while True:
            current = self._read_for_put(exchange, shape, write)
            version = current.headers.get("etag") or member(member(current.data, "meta"), "version")
            body = change(writable(self.with_requested(type_, write.id, current.data)))
            headers = {"If-Match": str(version)} if version and self.features.etag else {}
            request = Request("PUT", self.endpoint(type_, write.id), self.completed(type_, body), headers=headers)
            try:
                return self.send_to(exchange, type_, write.id, request)
            except Refused as error:
                tries_left -= 1
                if error.reply.status != 412 or not tries_left:
                    raise

    def _read_for_put(self, exchange: Exchange, shape: Shape, write: Write) -> Reply:
        """Waits out a replica that lags. A value that still differs then is someone's edit, and stays."""
        settle = self.settings.settle.total_seconds() if isinstance(self.settings, TargetSettings) else 0
        deadline = time.monotonic() + settle
        while True:
            current = self.existing(exchange, shape.type, write.id)
            shown = self.resource(shape, current.data).values
            is_stale = any(path in shown and not holds(path, value, shown[path]) for path, value in write.keep.items())
            obstacle = self.hidden_members(write, current.data) if shape.type == "Group" else ""
            wait = min(_SECONDS_BETWEEN_READS, deadline - time.monotonic())
            if not (is_stale or obstacle) or wait <= 0 or self.stop.wait(wait):
                break
        if obstacle:
            raise Impossible(
                f"syncd sent no PUT, because a PUT would remove the members that syncd cannot see: {obstacle}"
            )
        return current

    def hidden_members(self, write: Write, group: Document) -> str:
        """Why a group may have members that this read of it lacks."""
        items = member(group, "members")
        if self.quirks.members != "inline":
            return "the server does not show them in the group."
        if lacking := set(write.members or ()) - values_of(items):
            return (
                f"the server's list of this group lacks {len(lacking):,} whom syncd has added. If someone has "
                "removed them by hand, run `syncd reconcile --repair`."
            )
        if write.members is None and not items and not self._member_filter.is_empty(write.id):
            return (
                "the server has never shown the members of any group. If you know that it shows them, set "
                "`quirks.members: inline`."
            )
        return ""

    def member_item(self, user_id: str) -> Document:
        return {"value": user_id}

    def change_members(self, exchange: Exchange, write: Write, ids: Sequence[str]) -> None:
        """`write` is one of the writes for `ids`, which differ only in their member."""
        if write.form == PUT:
            self.put(exchange, Shape("Group", ()), write, lambda group: self._with_members(group, write.op, ids))
            return
        if write.op is Op.ADD_MEMBER:
            steps = [{"op": "add", "path": "members", "value": [self.member_item(id_) for id_ in ids]}]
        else:
            steps = removal_steps(write.form, ids)
        self.send_to(exchange, "Group", write.id, self.patch("Group", write.id, steps))

    def _with_members(self, group: Document, op: Op, ids: Sequence[str]) -> Document:
        changed = set(ids)
        others = [item for item in member(group, "members") or () if str(member(item, "value")) not in changed]
        return merge(group, {"members": others + [self.member_item(id_) for id_ in ids if op is Op.ADD_MEMBER]})


@lru_cache(maxsize=256)
def _attributes(paths: tuple[str, ...]) -> frozenset[str]:
    return frozenset(parse_path(path).attribute for path in paths)


def changes_of(write: Write) -> Values:
    return {path: write.after[path] for path in changed_paths(write.before, write.after)}


def needs_a_look(reply: Reply, steps: list[Operation]) -> bool:
    """Whether a PATCH may have failed only because the resource is not as syncd last saw it."""
    depends = any("[" in step.get("path", "") or step["op"] == "remove" for step in steps)
    return reply.status == 400 and depends and scim_type(reply) in ("noTarget", "invalidPath", None)


def is_under(path: str, roots: Collection[str]) -> bool:
    """Whether a path is one of `roots`, or a part of one."""
    return bool(roots) and any(str(parse_path(root)) in (path, parse_path(path).root) for root in roots)


def values_of(items: Any) -> set[str]:
    return {str(member(item, "value")) for item in items or ()}


def _pathless(step: Operation) -> Operation:
    if step["op"] == "remove":
        return step
    return {"op": step["op"], "value": step["value"] if step["path"] == "members" else {step["path"]: step["value"]}}
