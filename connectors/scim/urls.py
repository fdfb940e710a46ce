"""Resource ids in URLs."""

from urllib.parse import quote, unquote

from connectors.scim.refusals import Impossible


def last_step(location: object) -> str:
    """The id at the end of a URL."""
    return unquote(str(location or "").partition("?")[0].rstrip("/").rpartition("/")[2])


def segment(resource_id: str) -> str:
    """An id as one step of a path."""
    if resource_id in ("", ".", ".."):
        raise Impossible(f"the id '{resource_id}' cannot be used in a URL.")
    return quote(resource_id, safe="")
