"""INDIGO IAM's accounts: what it takes from a SCIM user, and what it refuses."""

import base64
import copy
import hashlib
import re
import ssl
import uuid
from dataclasses import dataclass, field
from datetime import datetime

from .web import ERROR, Malformed, Refusal, timestamp

INDIGO_USER = "urn:indigo-dc:scim:schemas:IndigoUser"
RENAMEABLE = re.compile(r"[a-z_]([a-z0-9_@.-]{0,31}|[a-z0-9_@.-]{0,30}\$)")
# The keys by which each kind of linked credential is recognised.
CREDENTIALS = {
    "oidcIds": ("issuer", "subject"),
    "samlIds": ("idpId", "attributeId", "userId"),
    "sshKeys": ("fingerprint",),
    "certificates": ("subjectDn", "issuerDn"),
}
DN_PARTS = {
    "550403": "CN",
    "550406": "C",
    "550407": "L",
    "550408": "ST",
    "55040a": "O",
    "55040b": "OU",
    "0992268993f22c640119": "DC",
}


@dataclass
class Account:
    user_name: str
    given_name: str
    family_name: str
    email: str
    active: bool = False
    password: str | None = None
    photo: str | None = None
    address: dict | None = None
    service_account: bool = False
    affiliation: str | None = None
    end_time: datetime | None = None
    credentials: dict = field(default_factory=lambda: {kind: [] for kind in CREDENTIALS})
    authorities: list = field(default_factory=lambda: ["ROLE_USER"])
    attributes: dict = field(default_factory=dict)
    group_ids: set = field(default_factory=set)
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    created: str = field(default_factory=timestamp)
    modified: str = field(default_factory=timestamp)


def error(status, detail):
    return Refusal(status, {"schemas": [ERROR], "status": str(status), "detail": detail})


def typed(value, kind):
    """A JSON value of the wrong kind fails before any validation, with an empty reply."""
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise Malformed(f"Expected a {kind.__name__}")
    return value


def objects(value):
    return [typed(item, dict) for item in typed(value, list)]


def _text(value):
    if isinstance(value, dict | list):
        raise Malformed("Expected text")
    return None if value is None else str(value)


def _flag(value):
    if value not in (None, True, False, "true", "false", "True", "False"):
        raise Malformed("Expected a boolean")
    return None if value is None else value in (True, "true", "True")


def fields_of(user):
    """The account fields that a whole or partial SCIM user sets. All else is dropped."""
    name, emails, photos = (
        typed(user.get("name"), dict),
        objects(user.get("emails")),
        objects(user.get("photos")),
    )
    fields = {
        "user_name": _text(user.get("userName")),
        "given_name": _text(name.get("givenName")),
        "family_name": _text(name.get("familyName")),
        "email": _text(emails[0].get("value")) if emails else None,
        "active": _flag(user.get("active")),
        "password": _text(user.get("password")),
        "photo": _text(photos[0].get("value")) if photos else None,
        "service_account": _flag(typed(user.get(INDIGO_USER), dict).get("serviceAccount")),
        "affiliation": _text(typed(user.get(INDIGO_USER), dict).get("affiliation")),
    }
    return {key: value for key, value in fields.items() if value is not None}


def _faults(user, fields, *, new):
    if len(fields.get("user_name", "")) > 128:
        yield "userName", "length must be between 0 and 128"
    if new and not fields.get("user_name", "").strip():
        yield "userName", "must not be blank"
    if new and not user.get("emails"):
        yield "emails", "must not be empty"
    for key, name in (("given_name", "name.givenName"), ("family_name", "name.familyName")):
        if key not in fields:
            if new and user.get("name") is not None:
                yield name, "must not be blank"
        elif not 2 <= len(fields[key]) <= 64:
            yield name, "length must be between 2 and 64"
        elif re.search("[<>%$]", fields[key]):
            yield name, "must not contain special characters"
    yield from _email_faults(objects(user.get("emails")))
    for index, photo in enumerate(objects(user.get("photos"))):
        for key in ("value", "type"):
            if photo.get(key) is None:
                yield f"photos[{index}].{key}", "must not be null"
    yield from _credential_faults(typed(user.get(INDIGO_USER), dict))


def _email_faults(emails):
    for index, email in enumerate(emails):
        if email.get("type") not in (None, "work", "home", "other"):
            raise Malformed("Unknown email type")
        for key in ("type", "primary"):
            if email.get(key) is None:
                yield f"emails[{index}].{key}", f"Please provide a value for email {key}"
        address = _text(email.get("value")) or ""
        if len(address) > 128 or not re.fullmatch(r"[^@\s]+@[^@\s]+", address):
            yield f"emails[{index}].value", "Please provide a valid email address"


def _credential_faults(extension):
    for kind, keys in CREDENTIALS.items():
        for index, item in enumerate(objects(extension.get(kind))):
            required = ("value",) if kind == "sshKeys" else () if item.get("pemEncodedCertificate") else keys
            for key in required:
                if not item.get(key):
                    yield f"indigoUser.{kind}[{index}].{key}", "must not be blank"
            if len(item.get("display") or "") > 36:
                yield f"indigoUser.{kind}[{index}].display", "length must be between 0 and 36"


def validate(user, title, prefix, *, new):
    if faults := list(_faults(user, fields_of(user), new=new)):
        raise error(400, f"{title}: " + ",".join(f"[{prefix}.{name} : {message}]" for name, message in faults))


def credentials_of(user):
    """The (kind, stored form) of each linked credential in a SCIM user."""
    extension = typed(user.get(INDIGO_USER), dict)
    return [(kind, _stored(kind, item)) for kind in CREDENTIALS for item in objects(extension.get(kind))]


def _stored(kind, item):
    if kind in ("oidcIds", "samlIds"):
        return {key: item[key] for key in CREDENTIALS[kind]}
    now = timestamp()
    stored = {"display": item.get("display"), "primary": bool(item.get("primary"))}
    stored |= {"created": now, "lastModified": now}
    pem = item.get("pemEncodedCertificate")
    try:
        if kind == "sshKeys":
            blob = next(word for word in item["value"].split() if word.startswith("AAAA"))
            digest = hashlib.sha256(base64.b64decode(blob, validate=True)).digest()
            return {**stored, "value": item["value"], "fingerprint": base64.b64encode(digest).decode()}
        names = _certificate_names(pem) if pem else {key: item[key] for key in CREDENTIALS[kind]}
    except (ValueError, IndexError, StopIteration) as cause:
        raise error(400, f"Error parsing a value of {kind}") from cause
    return {**stored, **names, "pemEncodedCertificate": pem, "hasProxyCertificate": False}


def _der_items(data):
    items = []
    while data:
        start = 2 + (data[1] & 0x7F if data[1] & 0x80 else 0)
        end = start + (int.from_bytes(data[2:start]) if data[1] & 0x80 else data[1])
        items.append(data[start:end])
        data = data[end:]
    return items


def _certificate_names(pem):
    [certificate] = _der_items(ssl.PEM_cert_to_DER_cert(pem.strip()))
    signed = _der_items(certificate)[0]
    has_version = signed[0] == 0xA0
    _, _, issuer, _, subject, *_ = _der_items(signed)[has_version:]

    def written(name):
        pairs = [_der_items(_der_items(part)[0]) for part in reversed(_der_items(name))]
        return ",".join(f"{DN_PARTS.get(oid.hex(), oid.hex())}={text.decode()}" for oid, text in pairs)

    return {"subjectDn": written(subject), "issuerDn": written(issuer)}


def _held(account, kind, item):
    return [held for held in account.credentials[kind] if all(held[k] == item[k] for k in CREDENTIALS[kind])]


def link(account, credentials, others):
    for kind, item in credentials:
        if any(_held(other, kind, item) for other in others):
            raise error(409, f"A value of {kind} is already bound to another user")
        if not _held(account, kind, item):
            if item.get("display", "") is None:
                # The label's column takes no null, and nothing checks that first.
                raise Refusal(500)
            account.credentials[kind].append(item)


def taken(others, key, value):
    return any(getattr(other, key).casefold() == value.casefold() for other in others)


def new_account(user):
    validate(user, "Invalid Scim User", "scimUser", new=True)
    if user.get("name") is None:
        raise Refusal(500)
    extension = typed(user.get(INDIGO_USER), dict)
    if not all(certificate.get("display") for certificate in objects(extension.get("certificates"))):
        raise error(400, "null or empty X.509 certificate label")
    for key in objects(extension.get("sshKeys")):
        key.setdefault("display", f"{user['userName']}'s personal ssh key")
    return Account(**fields_of(user), address=next(iter(objects(user.get("addresses"))), None))


def patched_account(old, operations, others):
    """A changed copy: the server undoes every operation when one fails."""
    account = copy.deepcopy(old)
    for index, operation in enumerate(operations):
        if operation.get("value") is None:
            raise Refusal(500)
        user = typed(operation["value"], dict)
        validate(user, "Invalid Scim Patch Request", f"scimUserPatchRequest.operations[{index}].value", new=False)
        op, fields = operation["op"], fields_of(user)
        credentials = [] if op == "replace" else credentials_of(user)
        if op != "replace":
            fields.pop("service_account", None)
            fields.pop("affiliation", None)
        if not credentials and not ("photo" in fields if op == "remove" else fields):
            raise error(400, f"{op} operation not supported")
        if op == "remove":
            for kind, item in credentials:
                gone = _held(account, kind, item)
                account.credentials[kind] = [held for held in account.credentials[kind] if held not in gone]
            account.photo = None if "photo" in fields else account.photo
        else:
            _set_fields(account, fields, others)
            link(account, credentials, others)
    if account != old:
        account.modified = timestamp()
    return account


def _set_fields(account, fields, others):
    for key, label in (("user_name", "Username"), ("email", "Email")):
        if key in fields and taken(others, key, fields[key]):
            raise error(409, f"{label} {fields[key]} already bound to another user")
    for key, value in fields.items():
        if key != "user_name" or RENAMEABLE.fullmatch(value):
            setattr(account, key, value)
