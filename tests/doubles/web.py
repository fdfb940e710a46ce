"""What every double needs of HTTP: requests, replies, routing and OAuth tokens."""

import base64
import json
import re
import secrets
import threading
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import wraps
from http import HTTPStatus
from urllib.parse import parse_qsl

USER = "urn:ietf:params:scim:schemas:core:2.0:User"
GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
LIST = "urn:ietf:params:scim:api:messages:2.0:ListResponse"
PATCH_OP = "urn:ietf:params:scim:api:messages:2.0:PatchOp"
ERROR = "urn:ietf:params:scim:api:messages:2.0:Error"
SCIM_JSON = "application/scim+json"
JSON = "application/json"

CLIENT_ID = "sample-client"
SECRET = "sample-secret"


class Malformed(Exception):
    """A request that no server could follow. Each double words the refusal as its vendor does."""

    def __init__(self, detail, scim_type="invalidSyntax"):
        super().__init__(detail)
        self.scim_type = scim_type


@dataclass
class Reply:
    status: int
    body: object = None
    headers: dict = field(default_factory=dict)


class Refusal(Exception):
    def __init__(self, status, body=None, headers=None):
        super().__init__(status, body)
        self.reply = Reply(status, body, headers or {})


@dataclass
class Request:
    method: str
    path: str
    query: dict = field(default_factory=dict)
    headers: dict = field(default_factory=dict)
    body: bytes = b""
    origin: str = ""
    status: int = 0
    raw_query: str = ""

    @classmethod
    def from_environ(cls, environ):
        headers = {k[5:].lower().replace("_", "-"): v for k, v in environ.items() if k.startswith("HTTP_")}
        headers["content-type"] = environ.get("CONTENT_TYPE", "")
        return cls(
            method=environ["REQUEST_METHOD"],
            path=environ["PATH_INFO"],
            query=dict(parse_qsl(environ.get("QUERY_STRING", ""), keep_blank_values=True)),
            raw_query=environ.get("QUERY_STRING", ""),
            headers=headers,
            body=environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)),
            origin=f"{environ['wsgi.url_scheme']}://{headers.get('host', environ['SERVER_NAME'])}",
        )

    @property
    def media_type(self):
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def has_body(self):
        return self.method in ("POST", "PUT", "PATCH")

    def json(self):
        try:
            document = json.loads(self.body)
        except ValueError as error:
            raise Malformed(f"The body is not JSON: {error}") from error
        if not isinstance(document, dict):
            raise Malformed("The body is not a JSON object")
        return document

    def form(self):
        if self.media_type != "application/x-www-form-urlencoded":
            return {}
        return dict(parse_qsl(self.body.decode()))

    def credentials(self, scheme):
        given, _, value = self.headers.get("authorization", "").partition(" ")
        return value if given.lower() == scheme else None

    def logs_in_as(self, name, password):
        return self.credentials("basic") == base64.b64encode(f"{name}:{password}".encode()).decode()


def locked(method):
    @wraps(method)
    def guarded(self, *args, **kwargs):
        with self.lock:
            return method(self, *args, **kwargs)

    return guarded


class Double:
    """Serves one request at a time through `handle`, and keeps them all in `requests`."""

    reply_type = SCIM_JSON

    def __init__(self):
        self.lock = threading.RLock()
        self.requests = []

    def __call__(self, environ, start_response):
        request = Request.from_environ(environ)
        reply = self.serve(request)
        request.status = reply.status
        self.requests.append(request)
        headers = {"Content-Length": str(len(reply.body)), **reply.headers}
        if reply.body:
            headers.setdefault("Content-Type", self.reply_type)
        start_response(f"{reply.status} {HTTPStatus(reply.status).phrase}", list(headers.items()))
        return [reply.body]

    @locked
    def serve(self, request):
        # Encoded under the lock, since a reply may share parts with stored documents.
        reply = self.attempt(self.handle, request)
        body = b"" if reply.body is None else json.dumps(reply.body, ensure_ascii=False).encode()
        return Reply(reply.status, body, dict(reply.headers))

    def attempt(self, handler, request):
        try:
            return handler(request)
        except Malformed as error:
            return self.malformed(error).reply
        except Refusal as refusal:
            return refusal.reply

    def writes(self):
        """The requests that tried to change something."""
        return [r for r in self.requests if r.method != "GET" and not r.path.endswith(("/token", "/.search"))]


class CoreSchemaDouble(Double):
    """A double that keeps core-schema documents by id, in `raw_users` and `raw_groups`."""

    @locked
    def users(self):
        return {user["userName"]: summary(user) for user in self.raw_users.values()}

    @locked
    def groups(self):
        return {
            group["displayName"]: {self.raw_users[key]["userName"] for key in member_ids(group)}
            for group in self.raw_groups.values()
        }

    @locked
    def raw_user(self, user_name):
        return named(self.raw_users, "userName", user_name)

    @locked
    def raw_group(self, name):
        return named(self.raw_groups, "displayName", name)

    def group_id(self, name):
        return self.raw_group(name)["id"]


def member_ids(group):
    return [member["value"] for member in group.get("members", [])]


def route(request, base, routes):
    """Calls the first of the (method, path pattern, handler) routes that fits."""
    status = 404
    for method, pattern, handler in routes:
        if found := re.fullmatch(re.escape(base) + pattern.replace("{id}", "([^/]+)"), request.path):
            if method == request.method:
                return handler(request, *found.groups())
            status = 405
    raise Refusal(status)


def window(query, default, most):
    """The 1-based start and the size of the page that a query asks for."""
    try:
        start, count = int(query.get("startIndex", 1)), int(query.get("count", default))
    except ValueError as error:
        raise Malformed("startIndex and count must be numbers", "invalidValue") from error
    return max(start, 1), min(max(count, 0), most)


def timestamp(seconds=None):
    moment = datetime.fromtimestamp(time.time() if seconds is None else seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def named(documents, key, name):
    """The stored document that a test means."""
    for document in documents.values():
        if document[key] == name:
            return document
    raise KeyError(name)


def summary(user):
    """A core-schema user as `users()` shows it."""
    emails = [email for email in user.get("emails", []) if email.get("type") != "recovery"]
    email = next((email for email in emails if email.get("primary")), emails[0] if emails else {})
    name = user.get("name", {})
    return {
        "id": user["id"],
        "active": user["active"],
        "givenName": name.get("givenName"),
        "familyName": name.get("familyName"),
        "email": email.get("value"),
    }


def core_user(user_name, given_name, family_name, email):
    return {
        "schemas": [USER],
        "userName": user_name,
        "active": True,
        "name": {"givenName": given_name, "familyName": family_name},
        "emails": [{"value": email, "type": "work", "primary": True}],
    }


@dataclass
class Grant:
    scopes: set
    expires: float
    user_id: str | None


class Tokens:
    """An OAuth 2 server for one client, with the client-credentials grant."""

    def __init__(self, scopes, lifetime, *, scope_required):
        self.scopes = list(scopes)
        self.lifetime = lifetime
        self.scope_required = scope_required
        self.grants = {}

    def settings(self, token_url):
        client = {"client_id": CLIENT_ID, "client_secret": SECRET, "scope": " ".join(self.scopes)}
        return {"oauth2": {"token_url": token_url, **client}}

    def issue(self, scopes=None, user_id=None):
        token = secrets.token_urlsafe(24)
        self.grants[token] = Grant(set(scopes or self.scopes), time.monotonic() + self.lifetime, user_id)
        return token

    def endpoint(self, request):
        form = request.form()
        scopes = form.get("scope", "").split()
        if not request.logs_in_as(CLIENT_ID, SECRET):
            raise oauth_error(401, "invalid_client", "Client authentication failed")
        if form.get("grant_type") != "client_credentials":
            raise oauth_error(400, "unsupported_grant_type", "The grant type is missing or not supported")
        if not set(scopes) <= set(self.scopes) or (self.scope_required and not scopes):
            raise oauth_error(400, "invalid_scope", f"Invalid scope: {' '.join(scopes)}")
        body = {"access_token": self.issue(scopes), "token_type": "Bearer", "expires_in": self.lifetime}
        return Reply(200, body, {"Content-Type": JSON})

    def grant(self, request):
        grant = self.grants.get(request.credentials("bearer"))
        return grant if grant and grant.expires > time.monotonic() else None


def oauth_error(status, code, description):
    return Refusal(status, {"error": code, "error_description": description}, {"Content-Type": JSON})
