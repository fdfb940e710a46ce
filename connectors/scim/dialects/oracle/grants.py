"""A domain's apps, their roles, and the grants of both."""

from collections.abc import Collection

from connectors.http.messages import Refused
from connectors.scim.client import Client
from connectors.scim.dialects.oracle.rights import list_if_allowed
from connectors.scim.paging import Document, Query
from connectors.scim.patch import literal
from syncd.connector import AppRole, Grant, Grantable, Granting, TargetError, Values, member, suggest

GRANTS_PATH = "/Grants"
GRANT_SCHEMA = "urn:ietf:params:scim:schemas:oracle:idcs:Grant"
_ROLES = "appRoles"
# The domain makes one of these for each member of a group that has a grant.
_INHERITED = "GROUP_MEMBERSHIP"
_HOLDERS_PER_QUERY = 20
# Beyond this, the app's whole list takes fewer requests, unless it has a hundred thousand grants.
_MOST_HOLDERS_NAMED = 2000
_NO_RIGHT = "Give syncd's application a role that may manage apps and grants, such as Application Administrator."


def grant_document(values: Values) -> Document:
    what = Grantable.of(values)
    role = {"entitlement": {"attributeName": _ROLES, "attributeValue": what.role}} if what.role else {}
    return {
        "grantee": {"type": what.holder_type, "value": values["holder"]},
        "grantMechanism": _mechanism(what),
        "app": {"value": what.app},
        **role,
    }


def _mechanism(what: Grantable) -> str:
    return f"ADMINISTRATOR_TO_{what.holder_type.upper()}"


class OracleGranting(Granting):
    def __init__(self, domain: Client) -> None:
        self._domain = domain
        self._apps: dict[str, Document] = {}

    def find(self, asked: AppRole, holder_type: str) -> tuple[Grantable, str]:
        if asked.app not in self._apps:
            self._apps[asked.app] = self._app(asked.app)
        app = self._apps[asked.app]
        what = Grantable(holder_type, str(member(app, "id")))
        if asked.role:
            return what._replace(role=self._role(what, asked)), ""
        if member(app, "allowAccessControl") is False:
            return what, f"{asked.app} lets everyone sign in. Turn on 'Enforce grants as authorization' in the app."
        return what, ""

    def _app(self, name: str) -> Document:
        query: Query = {"attributes": "displayName,name,allowAccessControl"}
        for attribute in ("displayName", "name"):
            apps = self._list("/Apps", query | {"filter": f"{attribute} eq {literal(name)}"})
            if app := _the_one_called(name, attribute, apps):
                return app
        known = (str(member(app, "displayName")) for app in self._list("/Apps", query))
        raise TargetError(f"the domain has no app '{name}'. {suggest(name, known)}")

    def _role(self, what: Grantable, asked: AppRole) -> str:
        listed = self._list("/AppRoles", {"filter": f"app.value eq {literal(what.app)}"})
        # Other apps have roles of the same name.
        roles = [role for role in listed if member(member(role, "app"), "value") == what.app]
        if not (role := _the_one_called(asked.role, "displayName", roles)):
            known = (str(member(role, "displayName")) for role in roles)
            raise TargetError(f"{asked.app} has no role '{asked.role}'. {suggest(asked.role, known)}")
        if member(role, f"availableTo{what.holder_type}s") is False:
            raise TargetError(f"the domain does not give that role to any {what.holder_type.lower()}. Remove the rule.")
        return str(member(role, "id"))

    def grants(self, what: Grantable, holders: Collection[str] | None = None) -> list[Grant]:
        terms = [f"app.value eq {literal(what.app)}", f"grantee.type eq {literal(what.holder_type)}"]
        if what.role:
            terms.append(f'entitlement[attributeName eq "{_ROLES}" and attributeValue eq {literal(what.role)}]')
        filters = [" and ".join(terms)]
        if holders is not None and len(holders) <= _MOST_HOLDERS_NAMED:
            named = [f"grantee.value eq {literal(id_)}" for id_ in sorted(holders)]
            batches = (named[start : start + _HOLDERS_PER_QUERY] for start in range(0, len(named), _HOLDERS_PER_QUERY))
            filters = [f"{filters[0]} and ({' or '.join(batch)})" for batch in batches]
        lists = self._domain.each(lambda text: self._list(GRANTS_PATH, {"filter": text}), filters)
        return [grant for documents in lists for document in documents if (grant := _grant_of(what, document))]

    def _list(self, path: str, query: Query) -> list[Document]:
        try:
            return list(list_if_allowed(self._domain, path, query))
        except Refused as error:
            raise Refused(error.reply, _NO_RIGHT if error.reply.status in (401, 403) else "") from None


def _the_one_called(name: str, attribute: str, documents: list[Document]) -> Document | None:
    hits = [one for one in documents if str(member(one, attribute)).casefold() == name.casefold()]
    hits = [one for one in hits if member(one, attribute) == name] or hits
    if hits[1:]:
        raise TargetError(f"the domain has {len(hits)} that are called '{name}'. Give them different names.")
    return next(iter(hits), None)


def _grant_of(what: Grantable, document: Document) -> Grant | None:
    """None for a grant of something else, which a filter for the app alone also finds."""
    grantee, entitlement = member(document, "grantee"), member(document, "entitlement")
    mechanism, role = member(document, "grantMechanism"), member(entitlement, "attributeValue") or ""
    is_of_it = (member(grantee, "type"), member(member(document, "app"), "value"), role) == what
    if not is_of_it or mechanism == _INHERITED or (role and member(entitlement, "attributeName") != _ROLES):
        return None
    return Grant(str(member(document, "id")), str(member(grantee, "value")), mechanism == _mechanism(what))
