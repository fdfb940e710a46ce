"""Holds mapped paths against a server's /Schemas (RFC 7643 §7). No I/O."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from syncd.connector import AttributePath, Objection, as_list, member, parse_path

# RFC 7643 §3.1: every resource has these, and no schema lists them.
_COMMON = ("id", "externalId", "meta")


def objections(listing: Any, core: str, paths: Iterable[str]) -> dict[str, Objection] | None:
    """None where the listing does not describe the resource type at all."""
    schemas = {urn.lower(): attributes for urn, attributes in _schemas(listing).items()}
    if not schemas.get(core.lower()):
        return None
    found = {}
    for text in paths:
        path = parse_path(text)
        if text not in _COMMON and (objection := _objection(schemas.get((path.urn or core).lower(), []), path)):
            found[text] = objection
    return found


def on_request(listing: Any, core: str, extensions: Collection[str]) -> list[str]:
    """The paths of the writable attributes that a read has only if it names them."""
    paths = []
    for urn, attributes in _schemas(listing).items():
        # An extension whose attributes all come on request is not among a read's `schemas`.
        if urn == core or urn in extensions or urn.rpartition(":")[2] == core.rpartition(":")[2]:
            paths += [name if urn == core else f"{urn}:{name}" for name in _requested(attributes)]
    return paths


def _requested(attributes: list[Any]) -> Iterator[str]:
    for one in attributes:
        name = str(member(one, "name"))
        if member(one, "returned") == "request" and member(one, "mutability") in ("readWrite", None):
            yield name
        elif not member(one, "multiValued"):
            yield from (f"{name}.{part}" for part in _requested(as_list(member(one, "subAttributes"))))


def _schemas(listing: Any) -> dict[str, list[Any]]:
    items = listing if isinstance(listing, list) else as_list(member(listing, "Resources"))
    return {str(member(schema, "id")): as_list(member(schema, "attributes")) for schema in items}


def _objection(attributes: list[Any], path: AttributePath) -> Objection | None:
    described = [_named(attributes, path.attribute)]
    if path.sub and (parts := as_list(member(described[0], "subAttributes"))):
        described.append(_named(parts, path.sub))
    if None in described:
        return Objection.UNKNOWN
    mutability, returned = (
        {str(member(one, name)).lower() for one in described} for name in ("mutability", "returned")
    )
    if "readonly" in mutability:
        return Objection.READ_ONLY
    if "writeonly" in mutability or returned & {"never", "request"}:
        return Objection.UNSHOWN
    return Objection.IMMUTABLE if "immutable" in mutability else None


def _named(attributes: list[Any], name: str) -> Any:
    return next((one for one in attributes if str(member(one, "name")).lower() == name.lower()), None)
