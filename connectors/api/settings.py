"""The settings of `type: http`."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from connectors.csv.settings import TextFormat
from connectors.http.settings import SignedIn, Url, origin_of
from connectors.tables.source import Column
from syncd.connector import GROUPS, USERS, OneOrMany, Settings

KEY_MARK = "{key}"


def _jmespath(text: str) -> str:
    import jmespath

    try:
        jmespath.compile(text)
    except ValueError:
        raise ValueError(
            f'{text} is not a valid JMESPath. Write it like data.users, with "quotes" around an odd name'
        ) from None
    return text


def _either(model_for: Callable[[Any], type[Settings]], *words: str) -> WrapValidator:
    """A union would report the faults of each of its forms."""

    def validate(given: Any, _: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if given is None or given in words:
            return given
        return model_for(given if isinstance(given, dict) else {}).model_validate(given, context=info.context)

    return WrapValidator(validate)


JmesPath = Annotated[str, AfterValidator(_jmespath)]


class Paging(Settings):
    next_url: JmesPath | None = None
    """Where a reply has the URL of the next page."""
    cursor: JmesPath | None = None
    """Where a reply has the cursor, or the number, of the next page. It is sent as `parameter`."""
    parameter: str | None = None
    """The name under which the cursor is sent."""
    offset: str | None = None
    """The name of a parameter that says how many records to skip."""
    page: str | None = None
    """The name of a parameter that gives the number of the page."""
    first: int | None = Field(None, ge=0, le=1)
    """The first offset or page. Default: 0 for an offset, and 1 for a page."""
    in_body: bool = False
    """Send the parameter in the JSON body, and not in the URL."""

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if sum(map(bool, (self.next_url, self.cursor, self.offset, self.page))) != 1:
            raise ValueError("give exactly one of next_url, cursor, offset and page")
        if bool(self.cursor) != bool(self.parameter):
            raise ValueError("`cursor` and `parameter` go together. Give both, or neither")
        return self


class _Asking(Settings):
    url: Url
    """The list's URL, with any fixed query."""
    method: Literal["GET", "POST"] = "GET"
    """POST is for a search that takes a body. It must change nothing, since it may be repeated."""
    body: Any = None
    """The JSON body of a POST."""
    records: JmesPath | None = None
    """Where the reply has the list, as a JMESPath. Default: the reply is the list, in JSON or CSV."""
    key: Column
    """The field whose value never changes for a record, such as `id`."""
    paging: Annotated[Paging | Literal["none"] | None, _either(lambda _: Paging, "none")] = None
    """How to get the next page. A `Link` header needs no setting. `none` says that one page has everything."""
    total: JmesPath | None = None
    """Where the reply says how many records there are. A read that finds fewer fails. `none` ignores any count."""
    optional: OneOrMany[str] = Field(default_factory=list)
    """Fields that may be missing from every record. Any other such field is an error."""
    hidden: JmesPath | None = None
    """Where a record lists the fields that syncd may not see. Such a field is never taken for empty."""


class Endpoint(TextFormat, _Asking):
    @model_validator(mode="after")
    def _sends_a_body_by_post(self) -> Self:
        if self.method == "GET" and self.body is not None:
            raise ValueError("a `body` needs `method: POST`. Add that")
        if isinstance(self.paging, Paging) and self.paging.in_body and not isinstance(self.body, dict):
            raise ValueError("`in_body` needs `method: POST` and a `body`, such as {}. Add them")
        if re.search(r"\{'(env|credential|command)': ", str(self.body)):
            raise ValueError("a `body` is sent as it is, and takes no secret. Use `auth` or `headers`")
        return self


class ForEachGroup(Endpoint):
    @model_validator(mode="after")
    def _names_the_group(self) -> Self:
        if KEY_MARK not in self.url and KEY_MARK not in str(self.body):
            raise ValueError(f"put {KEY_MARK} in `url` or `body`, where the group's key belongs")
        return self


class GroupList(Endpoint):
    name: Column = "name"
    """The field with the group's name."""
    members: Column | None = None
    """The field that lists the members' keys, such as `members.id`."""
    members_from: ForEachGroup | None = None
    """In place of `members`: a request for each group, with `{key}` in its URL."""
    subgroups_from: ForEachGroup | None = None
    """A request for each group that lists the groups within it, which have the same fields."""
    separator: str | None = Field(None, min_length=1)
    """What separates several members in one text. Default: `|` in CSV, and nothing in JSON."""

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if bool(self.members) == bool(self.members_from):
            raise ValueError("give either `members` or `members_from`")
        return self


class GroupField(Settings):
    from_field: Column
    """The users' field that has the names of each person's groups."""
    separator: str = Field("|", min_length=1)
    """What separates several names in one text."""


class _Lists(Settings):
    users: Endpoint | None = None
    """The people."""
    groups: Annotated[
        GroupField | GroupList | None, _either(lambda given: GroupField if "from_field" in given else GroupList)
    ] = None
    """The groups: from a field of the users, or from a list of their own."""
    resources: dict[str, Endpoint] = Field(default_factory=dict)
    """Further lists by name, for custom resource types."""


class HttpSourceSettings(SignedIn, _Lists):
    """Any web API that gives JSON or CSV."""

    @model_validator(mode="after")
    def _reads_one_server(self) -> Self:
        if self.users is None and (self.groups or not self.resources):
            raise ValueError(
                "`users` is missing. Add it. Only a source that has nothing but `resources` may leave it out"
            )
        if taken := sorted({USERS, GROUPS} & self.resources.keys()):
            raise ValueError(f"`{taken[0]}` belongs beside `resources`, not under it. Move or rename it")
        if len({origin_of(one.url) for one in self.endpoints}) > 1:
            raise ValueError(
                "all its URLs must be on one host, which gets the credentials. Make a source for each host"
            )
        return self

    @property
    def endpoints(self) -> list[Endpoint]:
        groups = self.groups if isinstance(self.groups, GroupList) else None
        of_groups = [groups, groups.members_from, groups.subgroups_from] if groups else []
        return list(filter(None, [self.users, *of_groups, *self.resources.values()]))

    def urls(self) -> list[str]:
        return [*(one.url for one in self.endpoints), *super().urls()]
