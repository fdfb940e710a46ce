"""What a server says about itself (RFC 7643 §5 and §6)."""

from dataclasses import dataclass
from typing import Any

from syncd.connector import member

DEFAULT_PAYLOAD = 1_048_576


@dataclass(frozen=True)
class Features:
    """The defaults are what is assumed of a server that says nothing."""

    patch: bool = True
    filter: bool = True
    etag: bool = False
    cursors: bool = False
    page_size: int | None = None
    bulk_operations: int = 0
    bulk_bytes: int = DEFAULT_PAYLOAD

    @classmethod
    def of(cls, config: Any) -> "Features":
        def supported(feature: str, otherwise: bool) -> bool:
            said = member(member(config, feature), "supported")
            return otherwise if said is None else str(said).lower() == "true"

        def number(feature: str, name: str) -> int:
            said = str(member(member(config, feature), name))
            return int(said) if said.isdecimal() else 0

        return cls(
            patch=supported("patch", True),
            filter=supported("filter", True),
            etag=supported("etag", False),
            cursors=member(member(config, "pagination"), "cursor") is True,
            page_size=number("pagination", "maxPageSize") or number("filter", "maxResults") or None,
            bulk_operations=number("bulk", "maxOperations") if supported("bulk", False) else 0,
            bulk_bytes=number("bulk", "maxPayloadSize") or DEFAULT_PAYLOAD,
        )


def resource_types(listing: Any) -> dict[str, tuple[str, str]]:
    """Endpoint and schema by type name. Only an endpoint's last step is used, so none leads off the server."""
    items = listing if isinstance(listing, list) else member(listing, "Resources") or []
    return {
        str(member(item, "name")): (
            "/" + str(member(item, "endpoint")).rstrip("/").rpartition("/")[2],
            str(member(item, "schema")),
        )
        for item in items
        if member(item, "endpoint") and member(item, "schema")
    }
