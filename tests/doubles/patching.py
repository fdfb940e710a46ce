"""PATCH as RFC 7644 section 3.5.2 has it, for the vendors that follow it."""

import copy
import re

from .filters import Filter, key_in, split_path
from .web import PATCH_OP, Malformed

FILTERED = re.compile(r"([^\[]+)\[(.*)\](?:\.([\w$]+))?")


def operations_of(body):
    """The (op, path, value) triples of a request. One without a path becomes one for each attribute."""
    operations = body.get("Operations")
    if body.get("schemas") != [PATCH_OP] or not isinstance(operations, list) or not operations:
        raise Malformed("A PATCH needs the PatchOp schema and Operations")
    triples = []
    for operation in operations:
        op = str(operation.get("op")).lower() if isinstance(operation, dict) else None
        if op not in ("add", "replace", "remove") or (op != "remove" and "value" not in operation):
            raise Malformed(f"Invalid operation: {operation}")
        path, value = operation.get("path"), operation.get("value")
        if path:
            triples.append((op, path, value))
        elif op != "remove" and isinstance(value, dict):
            triples.extend((op, key, item) for key, item in value.items())
        else:
            raise Malformed(f"This {op} operation needs a path", "noTarget")
    return triples


def attribute_of(path):
    """The top-level attribute that a path touches."""
    return split_path(path.partition("[")[0])[0]


def patched(document, operations):
    """A changed copy, so that a failing operation leaves nothing half done."""
    result = copy.deepcopy(document)
    for op, path, value in operations:
        filtered = FILTERED.fullmatch(path)
        *parents, last = split_path(filtered[1] if filtered else path)
        holder = result
        for parent in parents:
            holder = holder.setdefault(key_in(holder, parent), {})
            if not isinstance(holder, dict):
                raise Malformed(f"Invalid path: {path}", "invalidPath")
        if filtered:
            _change_items(holder, key_in(holder, last), op, filtered, value)
        else:
            _change(holder, key_in(holder, last), op, copy.deepcopy(value))
    return pruned(result)


def pruned(value):
    """Null, an empty list and an absent attribute are the same (RFC 7643 section 2.5)."""
    if isinstance(value, list):
        return [pruned(item) for item in value]
    if isinstance(value, dict):
        return {key: kept for key, item in value.items() if (kept := pruned(item)) not in (None, [], {})}
    return value


def _change(holder, key, op, value):
    old = holder.get(key)
    if op == "remove":
        # The RFC gives remove no value: a list of members to drop is ignored, and all of them go.
        holder.pop(key, None)
    elif op == "add" and isinstance(old, list):
        _add_items(old, value if isinstance(value, list) else [value])
    elif isinstance(old, dict) and isinstance(value, dict):
        old.update({key_in(old, name): item for name, item in value.items()})
    else:
        holder[key] = value


def _add_items(items, additions):
    """An item that is already there, by its value and type, is not added again."""

    def identity(item):
        return repr((item["value"], item.get("type")) if isinstance(item, dict) and "value" in item else item)

    present = set(map(identity, items))
    items.extend(item for item in additions if identity(item) not in present)


def _change_items(holder, key, op, filtered, value):
    chosen, sub_attribute = Filter(filtered[2]), filtered[3]
    items = holder.get(key, [])
    if not isinstance(items, list):
        raise Malformed(f"Invalid path: {filtered[0]}", "invalidPath")
    if op == "remove" and not sub_attribute:
        holder[key] = [item for item in items if not chosen(item)]
        return
    matches = [item for item in items if chosen(item)]
    if not matches and op != "remove":
        raise Malformed(f"No value matches the path {filtered[0]}", "noTarget")
    for item in matches:
        if sub_attribute:
            _change(item, key_in(item, sub_attribute), op, value)
        elif isinstance(value, dict):
            item.update(value)
        else:
            raise Malformed(f"The value for {filtered[0]} must be an object", "invalidValue")
