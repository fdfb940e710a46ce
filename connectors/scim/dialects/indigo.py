"""INDIGO IAM's SCIM API. It has its own PATCH, and may accept a change without making it.

It is sent no filter: 1.12 ignores them, and 1.13 refuses all but a few, in a grammar of its own.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from threading import Event, Lock
from typing import Any, ClassVar

from connectors.http.messages import Refused, Request
from connectors.scim.dialects.indigo_account import (
    ACCOUNT_API,
    ACCOUNT_FIELDS,
    Account,
    as_mapped,
    attribute_name,
    instant,
)
from connectors.scim.dialects.indigo_renames import GROUP, GROUP_API, Renames
from connectors.scim.dialects.standard import Standard, changes_of, values_of
from connectors.scim.exchange import Exchange
from connectors.scim.paging import Document
from connectors.scim.patch import PATCH_SCHEMA
from connectors.scim.refusals import Impossible
from connectors.scim.settings import ServerSettings
from syncd.connector import (
    Form,
    Op,
    Resource,
    Shape,
    Values,
    Write,
    as_list,
    changed_paths,
    field_name,
    holds,
    member,
    nest,
    parse_path,
)

USER = "urn:indigo-dc:scim:schemas:IndigoUser"
CREDENTIALS = ("oidcIds", "samlIds", "sshKeys", "certificates")
_SERVICE, _AFFILIATION = "serviceAccount", "affiliation"
_OWN = {name.lower(): name for name in (*CREDENTIALS, *ACCOUNT_FIELDS, _SERVICE, _AFFILIATION)}
_LABELS = {"sshKeys": "SSH key", "certificates": "Certificate"}
_PEM = "pemEncodedCertificate"
_CORE = ("userName", "name.givenName", "name.familyName", "active", "password", "photos")
_MEMBERS_PER_REQUEST = 100


def own_name(text: str) -> str | None:
    """The IndigoUser attribute that a path names, with or without the URN."""
    path = parse_path(text)
    return _OWN.get(path.attribute.lower()) if path.urn in ("", USER) else None


class Indigo(Standard):
    PROFILE: ClassVar[dict[str, object]] = {
        "discovery": False,
        "page_size": 100,
        "filters": [],
        "members_per_request": _MEMBERS_PER_REQUEST,
        "required": {"User": ["name.givenName", "name.familyName", "emails"]},
        "primary_email": True,
        "unique_email": True,
    }
    FIELDS = frozenset([*_OWN.values(), "aupSignatureTime", "labels"])
    NESTS_GROUPS = MEMBERS_RISE = SHOWS_MEMBERS = EXACT_TOTALS = True

    def __init__(self, settings: ServerSettings, stop: Event) -> None:
        super().__init__(settings, stop)
        self._account = Account(self, self._group_id)
        self._renames = Renames(self)
        self._group_ids: dict[str, str] = {}
        self._group_lock = Lock()

    def scope(self, request: Request) -> str:
        access = "read" if request.method == "GET" else "write"
        return f"iam:admin.{access}" if request.path.startswith((ACCOUNT_API, GROUP_API)) else f"scim:{access}"

    def parent_name(self, values: Values) -> str | None:
        return str(values.get("displayName") or "").rpartition("/")[0] or None

    def drops(self, shape: Shape, path: str) -> bool:
        if shape.type == "Group":
            return path != "displayName"
        parsed = parse_path(path)
        if parsed.root == "emails":
            # It keeps one address.
            elements = [parse_path(other).element for other in shape.paths if other.startswith("emails")]
            return parsed.element != min(elements, key=lambda element: '"work"' not in element)
        return not (own_name(path) or path in _CORE or parsed.root in _CORE)

    # Reading

    def view(self, type_: str, document: Document, wanted: Collection[str]) -> Document:
        if type_ != "User":
            # Until its labels are back, a group has neither its old name nor its new one.
            unfinished = self._renames.unfinished(str(member(document, "id")))
            return document | {"displayName": None} if unfinished else document
        id_, extension = str(member(document, "id")), _extension(document)
        asked = {_OWN.get(name.lower()) for name in wanted}
        if "certificates" in asked and not all(member(one, _PEM) for one in extension.get("certificates", ())):
            # A listing leaves the PEM out.
            extension = _extension(self.document("User", id_) or document)
        extension |= self._account.hidden(id_, extension, asked)
        return document | extension | {USER: extension}

    def views(self, type_: str, documents: Iterable[Document], names: Collection[str]) -> Iterator[Document]:
        whole = ("certificates", field_name(f"certificates.{_PEM}"))
        dear = {
            name for name in names if name in whole or _root(name) in ("authorities", "managedgroups", "attributes")
        }
        if type_ != "User" or not dear:
            return super().views(type_, documents, names)
        # What SCIM shows for anyone it shows for all: that saves a request a user, and the admin scope.
        users = list(documents)
        for extension in map(_extension, users):
            self._account.learn(extension)
            dear -= {field_name(f"attributes.{member(one, 'name')}") for one in extension.get("attributes", ())}
        roots = set(map(_root, dear))
        return self.each(lambda user: self.view(type_, user, roots), users)

    def values(self, shape: Shape, view: Document) -> Values:
        values = super().values(shape, view)
        for text in values:
            path, own = parse_path(text), own_name(text)
            if own and own in ACCOUNT_FIELDS:
                values[text] = as_mapped(text, own, view[USER])
            elif own == _AFFILIATION:
                values[text] = values[text] or None
            elif path.root in ("emails", "photos") and path.selector:
                # Whatever its type was, the one item reads back as `work` or `photo`.
                values[text] = member((member(view, path.root) or [{}])[0], path.sub)
        return values

    def is_active(self, view: Document) -> bool:
        ends = member(view, "endTime")
        return super().is_active(view) and not (ends and instant(ends) <= datetime.now(UTC))

    def member_ids(self, group_id: str) -> set[str] | None:
        try:
            return values_of(self.listing(f"{self.endpoint('Group', group_id)}/members", key="value"))
        except Refused as error:
            if error.reply.status == 404 and self.document("Group", group_id) is None:
                return None
            raise

    def _group_id(self, name: str) -> str:
        with self._group_lock:
            if name not in self._group_ids:
                groups = self.listing(self.endpoint("Group"))
                self._group_ids = {member(group, "displayName"): str(member(group, "id")) for group in groups}
            if name not in self._group_ids:
                raise Impossible(f"there is no group '{name}'. Add it to the source, or create it on the target.")
            return self._group_ids[name]

    # Writing

    def patch(self, type_: str, resource_id: str, steps: list[dict[str, Any]], repeatable: bool = True) -> Request:
        return Request("PATCH", self.endpoint(type_, resource_id), {"schemas": [PATCH_SCHEMA], "operations": steps})

    def forms(self, shape: Shape, write: Write) -> Sequence[Form]:
        return (Form(),)

    def prepare(self, shape: Shape, writes: Iterable[Write]) -> None:
        for write in writes if shape.type == "Group" else ():
            if write.op is Op.UPDATE:
                self._renames.prepare(write.id)

    def lone_request(self, shape: Shape, write: Write) -> Request | None:
        return None

    def _user(self, values: Values) -> Document:
        """The part of the values that SCIM takes, as a partial user."""
        core = {path: value for path, value in values.items() if not own_name(path)}
        for path, value in values.items():
            if (own := own_name(path)) == _SERVICE:
                core[f"{USER}:{own}"] = value or False
            elif own == _AFFILIATION:
                core[f"{USER}:{own}"] = value
            elif own and own in CREDENTIALS:
                core[f"{USER}:{own}"] = _labelled(own, as_list(value)) or None
        user = self.completed("User", nest(core))
        if photos := as_list(user.get("photos")):
            user["photos"] = [{"type": "photo", "value": member(photos[0], "value")}]
        if emails := user.get("emails"):
            user["emails"] = [max(emails, key=lambda email: email["primary"])]
        return user

    def create(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        if shape.type == "Group":
            parent, _, name = write.after["displayName"].rpartition("/")
            group: Document = {"displayName": name}
            if parent:
                group[GROUP] = {"parentGroup": {"value": self._group_id(parent), "display": parent}}
            request = Request("POST", self.endpoint("Group"), self.completed("Group", group), repeatable=False)
            return self.answered(shape, exchange.send(request))
        # An account whose `active` is left out would be disabled.
        request = Request("POST", self.endpoint("User"), {"active": True} | self._user(write.after), repeatable=False)
        reply = exchange.send(request)
        id_ = str(member(reply.data, "id"))
        if self._account.change(exchange, id_, {}, _account_values(write.after)):
            return self.resource(shape, self.existing(exchange, "User", id_).data)
        return self.answered(shape, reply)

    def update(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        if shape.type == "Group":
            return self._rename_group(exchange, shape, write)
        changes = changes_of(write)
        if steps := self._user_steps(write, changes):
            self.send_to(exchange, "User", write.id, self.patch("User", write.id, steps))
        for path in changes:
            if own_name(path) == _AFFILIATION:
                self._set_affiliation(exchange, write.id, changes[path])
        if wanted := _account_values(changes):
            current = self.resource(shape, self.existing(exchange, "User", write.id).data).values
            self._account.change(exchange, write.id, _account_values(current), wanted)
        resource = self.resource(shape, self.existing(exchange, "User", write.id).data)
        held = resource.values
        ignored = [p for p, value in changes.items() if not own_name(p) and p in held and not _kept(p, value, held[p])]
        if ignored:
            hint = " A new userName must be lower case, and at most 32 long." if "userName" in ignored else ""
            message = f"the server accepted the change of {', '.join(ignored)}, and did not make it.{hint}"
            raise Impossible(message, partly=bool(changed_paths(write.before, {p: held.get(p) for p in changes})))
        return resource

    def _set_affiliation(self, exchange: Exchange, user_id: str, value: Any) -> None:
        """In a request of its own, since 1.12 refuses an operation that has nothing else. The read-back shows that."""
        step = {"op": "replace", "value": {USER: {_AFFILIATION: value or ""}}}
        try:
            self.send_to(exchange, "User", user_id, self.patch("User", user_id, [step]))
        except Refused as error:
            if error.reply.status != 400 or "operation not supported" not in str(error):
                raise

    def _user_steps(self, write: Write, changes: Values) -> list[dict[str, Any]]:
        core = {path: value for path, value in changes.items() if own_name(path) in (None, _SERVICE)}
        if any(path.startswith("emails") for path in core):
            core |= {path: value for path, value in write.after.items() if path.startswith("emails")}
        partial = {name: part for name, part in self._user(core).items() if name != "schemas"}
        steps: list[dict[str, Any]] = [{"op": "replace", "value": partial}] if partial else []
        for path, value in changes.items():
            if path.startswith("photos") and value is None and "photos" not in partial:
                # The removal must name a photo, though any will do.
                if photos := self._user({path: write.before.get(path)}).get("photos"):
                    steps.append({"op": "remove", "value": {"photos": photos}})
            elif (own := own_name(path)) and own in CREDENTIALS:
                old, new = as_list(write.before.get(path)), as_list(value)
                gone = [item for item in old if not any(holds(path, one, item) for one in new)]
                added = [one for one in new if not any(holds(path, one, item) for item in old)]
                steps += [
                    {"op": op, "value": {USER: {own: items}}}
                    for op, items in (("remove", gone), ("add", _labelled(own, added)))
                    if items
                ]
        return steps

    def _subgroups(self, group_id: str) -> list[Document]:
        return self.listing(f"{self.endpoint('Group', group_id)}/subgroups", key="value").first.items

    def _rename_group(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        group = self.existing(exchange, "Group", write.id).data
        old, new = member(group, "displayName"), write.after["displayName"]
        if "/" in old + new or self._subgroups(write.id):
            if self._renames.unfinished(write.id).get("name") == old:
                self._renames.forget(write.id)
            raise Impossible(
                f"INDIGO IAM cannot rename '{old}' to '{new}' without breaking the names of nested groups. Give the "
                "group a new key in the source, so that syncd creates it again."
            )
        request = Request("PUT", self.endpoint("Group", write.id), self.completed("Group", {"displayName": new}))
        self._group_ids = {}
        return self.resource(shape, self._renames.rename(exchange, write.id, group, request))

    def delete(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        if shape.type == "Group":
            # Deleting an unknown group is a 500, and only an empty one can go.
            self.existing(exchange, "Group", write.id)
            if self._subgroups(write.id):
                raise Impossible("the group has subgroups. Delete those first.")
            members = sorted(self.member_ids(write.id) or ())
            for start in range(0, len(members), _MEMBERS_PER_REQUEST):
                some = members[start : start + _MEMBERS_PER_REQUEST]
                self.change_members(exchange, write._replace(op=Op.REMOVE_MEMBER), some)
            self._group_ids = {}
        return super().delete(exchange, shape, write)

    def change_members(self, exchange: Exchange, write: Write, ids: Sequence[str]) -> None:
        step = {
            "op": "add" if write.op is Op.ADD_MEMBER else "remove",
            "path": "members",
            "value": [{"value": i} for i in ids],
        }
        self.send_to(exchange, "Group", write.id, self.patch("Group", write.id, [step]))


def _extension(user: Document) -> Document:
    # The vendor's own examples split the URN in two.
    return dict(member(user, USER) or member(user, USER.removeprefix("urn:")) or {})


def _root(field: str) -> str:
    return field.partition("_")[0]


def _labelled(kind: str, items: list[Any]) -> list[Any]:
    """The server cannot store a key or a certificate without a label."""
    return [{"display": _LABELS[kind]} | one if kind in _LABELS and isinstance(one, dict) else one for one in items]


def _kept(path: str, wanted: Any, held: Any) -> bool:
    if isinstance(wanted, list):
        return any(holds(path, member(one, "value"), member(item, "value")) for one in wanted for item in as_list(held))
    return path.endswith("primary") or (wanted == held if path == "userName" else holds(path, wanted, held))


def _account_values(values: Values) -> dict[tuple[str, str], Any]:
    """The values that only the account API writes, by attribute and, for `attributes`, name."""
    return {
        (own, attribute_name(path)): value
        for path, value in values.items()
        if (own := own_name(path)) in ACCOUNT_FIELDS and own
    }
