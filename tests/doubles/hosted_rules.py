"""The requests that a hosted service refuses or bends, according to its profile."""

import json
import re

from .filters import Filter, split_path, values_at
from .patching import attribute_of, operations_of
from .web import PATCH_OP, Malformed


def _require(document, paths, prefix=""):
    for path in paths:
        if not values_at(document, split_path(path)):
            raise Malformed(f"Missing required attribute {prefix}{path}", "invalidValue")


def _refuse(condition, detail, scim_type="invalidValue"):
    if condition:
        raise Malformed(detail, scim_type)


def check_user(profile, user):
    _require(user, profile.user_required)
    _refuse(not isinstance(user.get("active", True), bool), "active must be a boolean")
    if "name" in user:
        _require(user["name"], profile.name_required, "name.")
    for key, value in user.items():
        _refuse(key in profile.user_forbidden, f"The attribute {key} is not supported")
        several = key != "schemas" and isinstance(value, list) and len(value) > 1
        _refuse(profile.single_valued and several, f"The attribute {key} takes one value")
    for email in values_at(user, ["emails"]):
        _require(email, ("value", *profile.email_required), "emails.")
        _refuse(profile.single_valued and not email.get("primary"), "The email must be primary")
        domain = email["value"].rpartition("@")[2].lower()
        _refuse(profile.email_domains and domain not in profile.email_domains, f"{domain} is not verified")
    _refuse(profile.user_name_is_email and "@" not in user["userName"], "userName must be an email address")


def check_group(profile, group, old):
    _require(group, profile.group_required)
    renamed = old and group["displayName"] != old["displayName"]
    _refuse(renamed and not profile.renames_groups, "A group cannot be renamed", "mutability")
    members = group.get("members", [])
    _refuse(not isinstance(members, list), "members must be a list")
    for member in members:
        _require(member, ["value"], "members.")
    if not old:
        _check_cap(profile, len(members))


def _check_cap(profile, count):
    _refuse(profile.member_cap and count > profile.member_cap, f"At most {profile.member_cap} members a request")


def stored_user_name(profile, name):
    if profile.user_name_limit is None:
        return name
    return re.sub(r"[^\w.-]", "_", name)[: profile.user_name_limit]


def user_operations(profile, body):
    """The operations that have an effect."""
    for _, path, _ in operations_of(body):
        _refuse(attribute_of(path) in profile.user_unpatchable, f"The attribute {path} cannot be patched")
    return [
        (op, path, value)
        for op, path, value in operations_of(body)
        if not (profile.ignores_filtered_user_paths and "[" in path)
        and (profile.user_patchable is None or attribute_of(path) in profile.user_patchable)
        and attribute_of(path) not in profile.user_fixed
    ]


def group_operations(profile, body):
    """The operations as the service understands them, in the RFC's terms."""
    if profile.pathless_member_add and body.get("schemas") == [PATCH_OP]:
        for operation in body.get("Operations", []):
            if operation.get("op") == "add" and isinstance(operation.get("value"), list):
                operation.setdefault("path", "members")
    operations, changes = [], 0
    for op, path, value in operations_of(body):
        attribute = attribute_of(path)
        unsupported = profile.group_patchable and attribute not in profile.group_patchable
        _refuse(unsupported, f"The attribute {attribute} cannot be patched", "invalidPath")
        _refuse(path.startswith("members[") and not profile.filter_removal, "Invalid path", "invalidPath")
        if profile.unquoted_member_ids:
            path = re.sub(r"eq ([\w-]+)\]", r'eq "\1"]', path)
        if attribute == "members":
            changes += len(value) if isinstance(value, list) else 1
        if (op, path) == ("remove", "members") and value and profile.list_removal:
            wanted = values_at({"members": value}, ["members", "value"])
            operations.extend(("remove", f"members[value eq {json.dumps(one)}]", None) for one in wanted)
            continue
        all_at_once = path == "members" and op != "add"
        _refuse(all_at_once and not profile.replaces_members, "All members cannot be replaced or removed")
        operations.append((op, path, value))
    _check_cap(profile, changes)
    return operations


def search(profile, kind, text):
    """The test that a filter stands for."""
    chosen = Filter(text)
    allowed = profile.user_filters if kind == "User" else profile.group_filters
    unknown = allowed and any(path.lower() not in map(str.lower, allowed) for path, _ in chosen.terms)
    if unknown and kind == "Group" and profile.unknown_group_filter_finds_nothing:
        return lambda _: False
    odd_operator = profile.operators and any(name not in profile.operators for _, name in chosen.terms)
    odd_joiner = chosen.joiners - set(profile.joiners)
    _refuse(unknown or odd_operator or odd_joiner, f"Unsupported filter: {text}", "invalidFilter")
    return chosen
