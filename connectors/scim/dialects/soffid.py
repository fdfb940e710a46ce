"""Soffid: SCIM's envelopes around its own objects, which refer to each other by name."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

from connectors.http.messages import Refused, Reply, Request, Unanswered
from connectors.http.pacing import backoff
from connectors.scim.dialects.soffid_fields import MUST_BE_MAPPED, NO_FIELD, RENAMED, field_of, fields_of, refuse_unfit
from connectors.scim.dialects.standard import Standard, changes_of
from connectors.scim.exchange import Exchange
from connectors.scim.forms import PUT
from connectors.scim.paging import Document, Page, SparseListing
from connectors.scim.patch import literal
from connectors.scim.refusals import Impossible
from syncd.connector import (
    Form,
    Hidden,
    Op,
    Resource,
    Shape,
    TargetError,
    Traits,
    Values,
    Write,
    member,
    merge,
    nest,
    parse_path,
)

# All requests share one date parser, which is not safe for threads. These are its ways to fail.
_DATE_RACE = re.compile(
    r"NumberFormatException|ArrayIndexOutOfBounds|Invalid value for attribute (created|modified|start|end)Date"
)
_TRIES_OF_AN_UPDATE = 4
_NAME_TAKEN = "this code is already used"
_NAMES = ("userName", "name")
_USER_FIELDS = "firstName lastName middleName emailAddress userType primaryGroup fullName comments shortName"
_OTHER_FIELDS = "mailDomain mailAlias description parentGroup type attributes"


class Soffid(Standard):
    PROFILE: ClassVar[dict[str, object]] = {"discovery": False, "sort_by": "id", "members_per_request": 1}
    FIELDS = frozenset(f"{_USER_FIELDS} {_OTHER_FIELDS}".split())
    NESTS_GROUPS = SHOWS_MEMBERS = True
    LISTING = SparseListing

    def usual_place(self, type_: str) -> tuple[str, str]:
        return f"/{type_}", f"urn:soffid:com.soffid.iam.api.{type_}"

    def traits(self, shape: Shape) -> Traits:
        fields = {field_of(shape.type, path) for path in shape.paths}
        required = MUST_BE_MAPPED.get(shape.type, {})
        traits = super().traits(shape)
        lacking = (standard or field for field, standard in required.items() if field not in fields)
        traits = replace(traits, lacking=(*lacking, *traits.lacking))
        if shape.type == "DomainValue" and "description" not in fields:
            return replace(
                traits, doubts=("Soffid needs a description for each DomainValue. Add `description` to `map`.",)
            )
        return traits

    def parent_name(self, values: Values) -> str | None:
        return values.get("parentGroup")

    def drops(self, shape: Shape, path: str) -> bool:
        parsed = parse_path(path)
        unplaced = shape.type in RENAMED and path not in RENAMED[shape.type]
        return (unplaced and (bool(parsed.urn) or parsed.root in NO_FIELD)) or super().drops(shape, path)

    # Reading

    def is_live(self, type_: str, document: Document) -> bool:
        return not (type_ == "Group" and document.get("obsolete") and document.get("endDate"))

    def proves_absence(self, type_: str, resource_id: str, request: Request, reply: Reply) -> bool:
        """It also says 404 of a user or a group that this account may not see. But it counts that one."""
        if not super().proves_absence(type_, resource_id, request, reply):
            return False
        if type_ in ("User", "Group") and resource_id.isdecimal():
            search = Request("GET", self.endpoint(type_), query={"filter": f"id eq {literal(resource_id)}"})
            page = Page.of(self.read(search).data, str(search))
            if page.total and not page.items:
                what = type_.lower()
                raise Hidden(
                    f"Soffid has the {what} {resource_id}, and hides it from syncd's account. Give that account "
                    f"`{what}:query` for it, or stop managing the {what} with `syncd unlink --kind {what}s`."
                )
        return True

    def view(self, type_: str, document: Document, wanted: Collection[str]) -> Document:
        standard = {path: document.get(field) for path, field in RENAMED.get(type_, {}).items() if path != "emails"}
        return document | nest(standard) | ({"displayName": document.get("fullName")} if type_ == "User" else {})

    def filter_for(self, shape: Shape, probe: Values) -> str | None:
        fields = {field_of(shape.type, path): value for path, value in probe.items()}
        if "emailAddress" in fields:
            return None
        if shape.type == "DomainValue" and "value" in fields:
            # The other fields have no column, so the server would cut its pages by this one alone.
            fields = {"value": fields["value"]}
        return " and ".join(f"{name} {'eq_ci' if name in _NAMES else 'eq'} {literal(v)}" for name, v in fields.items())

    def _rows(self, group: Document, user: Document | None = None) -> list[Document]:
        """Live GroupUser rows. Those of a deleted group of the same name stay enabled, under its id."""
        terms = [f"group eq {literal(group['name'])}", "disabled eq false"]
        terms += [f"user eq {literal(user['userName'])}"] if user else []
        rows = self.listing(self.endpoint("GroupUser"), {"filter": " and ".join(terms)})
        mine = (row for row in rows if row.get("groupId", group["id"]) == group["id"] and not row.get("disabled"))
        return [row for row in mine if user is None or row.get("userId") == user["id"]]

    def member_ids(self, group_id: str) -> set[str] | None:
        group = self.document("Group", group_id)
        return None if group is None else {str(row["userId"]) for row in self._rows(group)}

    # Writing

    def completed(self, type_: str, document: Document) -> Document:
        return document | {"schemas": [self.schema(type_)]}

    def forms(self, shape: Shape, write: Write) -> Sequence[Form]:
        return (
            Form(PUT, rewrites=True, chosen=True) if write.op is Op.UPDATE and self.quirks.update == "put" else Form(),
        )

    def hidden_members(self, write: Write, group: Document) -> str:
        # Memberships are resources of their own, which a PUT of the group leaves alone.
        return ""

    def lone_request(self, shape: Shape, write: Write) -> Request | None:
        return None

    def creation(self, shape: Shape, values: Values) -> Request:
        # A user without `active` would be disabled, and a group must have a description.
        usual: dict[str, Values] = {"User": {"active": True}, "Group": {"description": values.get("displayName")}}
        given = {field: value for field, value in fields_of(shape.type, values).items() if value is not None}
        fields = usual.get(shape.type, {}) | given
        refuse_unfit(shape.type, fields, is_new=True)
        return super().creation(shape, fields)

    def create(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        """It makes a user first, and sets the password after. So a refusal may leave the user made."""
        request = self.creation(shape, write.after)
        has_password = shape.type == "User" and "password" in request.body
        name_was_free = has_password and not self._users_named(request.body["userName"])
        try:
            return self.answered(shape, exchange.send(request))
        except (Refused, Unanswered) as error:
            is_refusal = isinstance(error, Refused)
            if not name_was_free or (is_refusal and _NAME_TAKEN in str(error)):
                raise
            if not (made := self._user_as_sent(request.body)):
                raise
            how = "was made without its password" if is_refusal else "was made, and may lack its password"
            exchange.fell_short(error.reply, f"the account {how}. Set one by hand. {error}")
            return self.resource(shape, made)

    def _user_as_sent(self, sent: Document) -> Document | None:
        """Someone else may have taken the login meanwhile, and the refusal may be in another language."""
        fields = sent.keys() & {"firstName", "lastName", "emailAddress"}
        with suppress(TargetError):
            for user in self._users_named(sent["userName"]):
                if all(str(user.get(field)).casefold() == str(sent[field]).casefold() for field in fields):
                    return user
        return None

    def _users_named(self, name: str) -> list[Document]:
        return list(self.listing(self.endpoint("User"), {"filter": f"userName eq {literal(name)}"}))

    def update(self, exchange: Exchange, shape: Shape, write: Write) -> Resource | None:
        changes = fields_of(shape.type, changes_of(write))
        refuse_unfit(shape.type, changes, is_new=False)
        for failures in range(_TRIES_OF_AN_UPDATE - 1):
            try:
                return self.answered(shape, self._set_fields(exchange, shape, write, changes), write.id)
            except Refused as error:
                # It fails before anything is stored, and setting a field twice is harmless besides.
                if error.reply.status != 400 or not _DATE_RACE.search(str(member(error.reply.data, "detail"))):
                    raise
            self.stop.wait(backoff(self.settings.backoff.total_seconds(), failures))
        return self.answered(shape, self._set_fields(exchange, shape, write, changes), write.id)

    def _set_fields(self, exchange: Exchange, shape: Shape, write: Write, changes: Values) -> Reply:
        if write.form == PUT:
            return self.put(exchange, shape, write, lambda current: merge(current, changes))
        steps = [
            {"op": "remove", "path": field} if value is None else {"op": "replace", "path": field, "value": value}
            for field, value in changes.items()
        ]
        return self.send_to(exchange, shape.type, write.id, self.patch(shape.type, write.id, steps))

    def change_members(self, exchange: Exchange, write: Write, ids: Sequence[str]) -> None:
        group = self.existing(exchange, "Group", write.id).data
        for user_id in ids:
            user = self.document("User", user_id)
            # Soffid takes the same membership twice, so look first, and end every row.
            rows = self._rows(group, user) if user else []
            if write.op is Op.REMOVE_MEMBER:
                for row in rows:
                    exchange.send(self.deletion("GroupUser", str(row["id"])))
            elif user is None:
                raise Impossible(f"there is no user {user_id}.")
            elif not rows:
                row = self.completed("GroupUser", {"user": user["userName"], "group": group["name"]})
                exchange.send(Request("POST", self.endpoint("GroupUser"), row, repeatable=False))
