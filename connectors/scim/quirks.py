"""How a server departs from RFC 7644, as data."""

from typing import Literal

from pydantic import Field

from syncd.connector import Settings


class Quirks(Settings):
    discovery: bool = True
    """Whether to read /ServiceProviderConfig."""
    content_type: str = "application/scim+json"
    """The media type of request bodies."""
    endpoints: dict[str, str] = Field(default_factory=dict)
    """Paths by resource type, such as `{User: /People}`."""
    schemas: dict[str, str] = Field(default_factory=dict)
    """Schema URNs by resource type, where /ResourceTypes does not give them."""
    paging: Literal["index", "cursor"] | None = None
    """Default: cursors where the server offers them."""
    page_size: int = Field(1000, ge=1, le=100_000)
    """How many resources to ask for at once."""
    sort_by: str | None = None
    """An attribute to sort lists by, for a server whose pages are not stable without."""
    filters: list[str] | None = None
    """The only attributes by which the server can filter. Other look-ups use a listing."""
    update: Literal["patch", "put"] | None = None
    """How to change a resource. By default, syncd tries PATCH first. With PUT, it reads the resource and sends it
    back changed."""
    user_patch: list[str] | None = None
    """The only user attributes that PATCH changes. The others go by PUT."""
    filtered_paths: bool = True
    """Set this to false if the server ignores paths such as `emails[type eq "work"]`. syncd then sends the whole
    list. If you leave it out, syncd finds out by itself."""
    pathless_group_patch: bool = False
    """Add members and rename groups with operations that have no `path`."""
    members: Literal["inline", "user_filter", "hidden"] = "inline"
    """Where members can be read: in the group, by `groups.value` on /Users, or nowhere. Unset, syncd finds out."""
    blank_members: bool = False
    """The server may show `members: []` for a group that has some."""
    member_removal: Literal["filter", "list"] = "filter"
    """How syncd asks the server to remove a member: with a filter in the path, or with a list of members. The wrong
    one can empty a group. If you leave it out, syncd finds out by itself."""
    members_per_request: int = Field(500, ge=1)
    """The most members to add or remove at once."""
    verify_removals: bool = False
    """Read a group before every removal by filter, so that whoever else it takes can be put back."""
    bulk_operations: int | None = Field(None, ge=1)
    """The most operations in one /Bulk request. Setting it says that the server has /Bulk."""
    required: dict[str, list[str]] = Field(default_factory=dict)
    """Attributes that must be mapped, by resource type."""
    dropped: dict[str, list[str]] = Field(default_factory=dict)
    """Attributes that the server has no place for, by resource type. They are not sent."""
    unchangeable: dict[str, list[str]] = Field(default_factory=dict)
    """Attributes that cannot be changed after creation, by resource type. A change is reported."""
    changeable: dict[str, list[str]] = Field(default_factory=dict)
    """The only attributes that can be changed after creation, by resource type. Any other change is reported."""
    unshown: dict[str, list[str]] = Field(default_factory=dict)
    """Attributes that the server takes and never shows, by resource type. They are sent at creation only."""
    write_only: dict[str, list[str]] = Field(default_factory=dict)
    """Attributes that the server keeps and never shows, by resource type. Their changes are sent, and trusted."""
    primary_email: bool = False
    """Give every email a type, and make one primary."""
    unique_email: bool = False
    """No two users may have the same email."""
    throttles_with_403: bool = False
    """A 403 may be a rate limit."""


_NAMES = ["name.givenName", "name.familyName"]

PROFILES: dict[str, dict[str, object]] = {
    "aws": {
        "paging": "cursor",
        "page_size": 100,
        "filters": ["userName", "externalId", "displayName"],
        "members": "user_filter",
        "member_removal": "list",
        "members_per_request": 100,
        "required": {"User": ["displayName", *_NAMES]},
        "dropped": {"User": ["password", "photos", "ims", "entitlements", "x509Certificates"]},
        "unchangeable": {"User": ["roles"]},
        "primary_email": True,
    },
    "slack": {"content_type": "application/json", "required": {"User": ["emails"]}, "unique_email": True},
    "github": {
        "page_size": 100,
        "filters": ["userName", "externalId", "displayName"],
        "filtered_paths": False,
        "verify_removals": True,
        "required": {"User": ["externalId", "displayName", "emails", *_NAMES], "Group": ["externalId"]},
        "primary_email": True,
        "throttles_with_403": True,
    },
    "databricks": {"unchangeable": {"User": ["userName", "emails"]}},
    "atlassian": {
        "page_size": 100,
        "filters": ["userName", "displayName"],
        "verify_removals": True,
        "unchangeable": {"Group": ["displayName"]},
    },
    "snowflake": {"filters": ["userName", "displayName"], "pathless_group_patch": True},
    "zoom": {"page_size": 100, "user_patch": ["active"]},
    "gitlab": {
        "page_size": 100,
        "filters": ["userName", "externalId", "displayName"],
        "update": "patch",
        "member_removal": "list",
        "blank_members": True,
        "required": {"User": ["externalId", "emails", "name"]},
        # It takes only a UUID there, and makes one up where there is none.
        "dropped": {"Group": ["externalId"]},
        # Any other PATCH of a user may enable them again, and a group's new name is ignored.
        "changeable": {"User": ["active"], "Group": []},
        "unshown": {"User": ["name"]},
    },
}
