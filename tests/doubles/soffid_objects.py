"""How Soffid reads a JSON object and applies a PATCH to one."""

import copy
from datetime import datetime

from .web import ERROR, Refusal

URN = "urn:soffid:com.soffid.iam.api."


def _fields(texts, **others):
    return {"id": int, **dict.fromkeys(texts.split(), str), **others}


FIELDS = {
    "User": _fields(
        "userName firstName lastName middleName fullName userType primaryGroup primaryGroupDescription "
        "homeServer profileServer mailServer emailAddress mailAlias shortName mailDomain comments "
        "createdByUser modifiedByUser",
        active=bool,
        multiSession=bool,
        createdDate=datetime,
        modifiedDate=datetime,
        attributes=dict,
    ),
    "Group": _fields(
        "name description quota driveLetter parentGroup type driveServerName section",
        obsolete=bool,
        organizational=bool,
        startDate=datetime,
        endDate=datetime,
        attributes=dict,
    ),
    "GroupUser": _fields(
        "user group groupDescription fullName info",
        userId=int,
        groupId=int,
        start=datetime,
        end=datetime,
        disabled=bool,
        primaryGroup=bool,
        attributes=dict,
    ),
    "DomainValue": _fields("value description domainName externalCodeDomain"),
}
IGNORED = {"User": ("password", "groups", "roles", "accounts"), "Group": ("members", "administrators")}
REQUIRED = {
    "User": ("userName", "firstName", "lastName", "userType", "primaryGroup"),
    "Group": ("name", "description"),
    "GroupUser": ("user", "group"),
    "DomainValue": ("domainName", "externalCodeDomain", "value", "description"),
}
COLUMN_WIDTHS = {
    "User": {"userName": 150, "firstName": 100, "lastName": 100, "middleName": 100, "comments": 1024},
    "Group": {"name": 150, "description": 250},
    "DomainValue": {"value": 30, "description": 50},
}


def error(status, detail, body_status=None):
    return Refusal(status, {"schemas": [ERROR], "detail": detail, "status": str(body_status or status)})


def failure(message, exception="es.caib.seycon.ng.exception.InternalErrorException"):
    """Whatever goes wrong in a handler is HTTP 400 with a body that says 500."""
    return error(400, f"{exception}: {message}", 500)


def bad_input(message):
    return failure(message, "java.lang.Exception")


def loaded(kind, body):
    """The fields of a body, each cast to its type."""
    result = {}
    for key, value in body.items():
        if key in ("meta", "schemas", *IGNORED.get(kind, ())):
            continue
        if key not in FIELDS[kind]:
            raise bad_input(f"Invalid property {key}")
        if value is not None:
            result[key] = _cast(key, FIELDS[kind][key], value)
    for key in REQUIRED[kind]:
        if key not in result:
            raise failure(f"Attribute {key} is required")
    for key, width in COLUMN_WIDTHS.get(kind, {}).items():
        if len(result.get(key, "")) > width:
            raise failure(f"Could not save the {kind}\ncaused by Data too long for column {key}")
    return result


def _cast(key, kind, value):
    if kind is dict and isinstance(value, dict):
        return {name: item for name, item in value.items() if item is not None}
    if kind is str and not isinstance(value, dict | list):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if kind is bool and isinstance(value, str | int):
        # Any text but exactly "true" is false, without complaint.
        return value == "true" if isinstance(value, str) else bool(value)
    if kind is int and str(value).isdigit():
        return int(value)
    if kind is datetime and _is_date(value):
        return value
    raise bad_input(f"Invalid value for attribute {key}")


def _is_date(value):
    try:
        datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return False
    return value[10:11] == " "


def patched(document, body):
    operations = body.get("Operations")
    if not isinstance(operations, list):
        raise failure('JSONObject["Operations"] not found.', "org.json.JSONException")
    result = copy.deepcopy(document)
    for operation in operations:
        if not isinstance(operation, dict) or "op" not in operation:
            raise failure('JSONObject["op"] not found.', "org.json.JSONException")
        holder, last = _holder(result, operation.get("path") or "")
        op = operation["op"]
        if op == "remove":
            holder.pop(_needed(last), None)
        elif op in ("add", "replace"):
            if "value" not in operation:
                raise failure('JSONObject["value"] not found.', "org.json.JSONException")
            _write(holder, last, operation["value"], _add if op == "add" else dict.__setitem__)
    return result


def _holder(document, path):
    if "[" in path:
        raise bad_input("search clause is not supported")
    *parents, last = path.split(".")
    for parent in parents:
        document = _inner(document, parent)
    return document, last


def _inner(document, key):
    if not isinstance(document.setdefault(key, {}), dict):
        raise failure(f'JSONObject["{key}"] is not a JSONObject.', "org.json.JSONException")
    return document[key]


def _needed(last):
    if not last:
        raise bad_input("The operation must specify a path")
    return last


def _write(holder, last, value, put):
    if isinstance(value, dict):
        holder = _inner(holder, last) if last else holder
        for key, item in value.items():
            put(holder, key, item)
    else:
        put(holder, _needed(last), value)


def _add(holder, key, values):
    if not isinstance(values, list):
        raise failure("The value cannot be cast to org.json.JSONArray", "java.lang.ClassCastException")
    if isinstance(holder.get(key), list):
        holder[key].extend(values)
    elif values:
        holder[key] = values[-1] if key in holder or len(values) == 1 else values
