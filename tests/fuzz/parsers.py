"""What must hold for any input to each parser of ours. Each check takes bytes, and comes with samples to start from."""

import base64
import csv
import io
from contextlib import suppress

from connectors.csv.layout import Wanted
from connectors.csv.opening import open_table
from connectors.csv.settings import FileFormat
from connectors.ldap import ber, messages
from connectors.ldap.dn import first_value, normal_dn, parse_dn
from connectors.ldap.entries import Labels, decode_entry, encode_entry
from connectors.ldap.filters import parse_filter
from connectors.ldap.ldif import Entry, parse_ldif
from connectors.scim.filters import local_filter
from connectors.tables.records import Columns, records
from syncd.connector import ConfigError, Record, SourceError, flatten, nest, parse_path
from syncd.mapping.filters import dn_parts

PARSERS = {}


def parser(*samples):
    def register(check):
        PARSERS[check.__name__] = check, [one if isinstance(one, bytes) else one.encode() for one in samples]
        return check

    return register


def result_of(parse, *arguments, refusal):
    with suppress(refusal):
        return parse(*arguments)
    return None


_ENTRY = encode_entry("cn=a,dc=x", {"cn": [b"a"], "member;range=0-1": [b"b", b"c"], "id": [b"1" * 200]})
_DONE = ber.element(messages.DONE, ber.integer(0, ber.ENUMERATED), ber.octets(""), ber.octets("done"))


@parser(
    messages.encode_message(1, ber.element(messages.ENTRY, _ENTRY), b""),
    messages.encode_message(1, _DONE, messages.paging_control(5, b"cookie")),
)
def ldap_reply(data):
    with suppress(ber.Damaged):
        for _, operation, content, controls in messages.split_messages(data)[0]:
            if operation != messages.ENTRY:
                result_of(messages.decode_result, content, refusal=ber.Damaged)
                result_of(messages.decode_urls, content, refusal=ber.Damaged)
            result_of(messages.paging_cookie, controls, refusal=ber.Damaged)
            messages.control_parts(controls, messages.PAGING)


@parser(_ENTRY)
def ldap_entry(data):
    """Skipping attributes, as is done from the second entry on, changes nothing about the others."""
    if whole := result_of(decode_entry, data, Labels(label=str), refusal=SourceError):
        assert decode_entry(encode_entry(*whole), Labels(label=str)) == whole
    some = Labels({"id"}, str)
    for _ in range(2):
        part = result_of(decode_entry, data, some, refusal=SourceError)
        assert not whole or part[1].get("id") == whole[1].get("id")


@parser(
    "version: 1\n\ndn: uid=a,dc=x\ncn:: w6k=\nsn: lo\n ng\nmember;range=0-*: b\n\nref: ldap://x/\n",
    "# extended LDIF\n# with pagedResults\n\ndn: dc=x\nchangetype: add\ndc: x\n\nsearch: 2\nresult: 0 Success\n",
    "dn: dc=x\r\ndc: x\r\n".encode("utf-16"),
)
def ldif(data):
    def entries(content):
        return [one for one in parse_ldif(io.BytesIO(content), "sample") if isinstance(one, Entry)]

    def line(name, value):
        return b"%b:: %b\n" % (name.encode(), base64.b64encode(value))

    for entry in result_of(entries, data, refusal=SourceError) or ():
        lines = [line(name, value) for name, values in entry.attributes.items() for value in values]
        assert entries(b"".join([line("dn", entry.dn.encode()), *lines])) == [entry]


@parser(r"cn=Sample\, Ann+uid=a,ou=\c3\a9,dc=example", 'CN="a,b" ; 2.5.4.11=x', "oid.2.5.4.3=#04,commonName=b")
def dn(data):
    text = data.decode(errors="replace")
    normal = normal_dn(text)
    first_value(text), dn_parts(text)
    assert normal_dn(normal) == normal
    if levels := result_of(parse_dn, text, refusal=ValueError):
        assert len(levels) == len(parse_dn(normal)) == normal.count(",") + 1


@parser(r"(&(a=x\2ay)(|(b>=1)(c~=é))(!(d=a*b*c)))", "a:dn:1.2.3:=2", "(a=*)")
def ldap_filter(data):
    if parsed := result_of(parse_filter, data.decode(errors="replace"), refusal=ValueError):
        assert [tag for tag, _ in ber.elements(parsed.encode())] == [parsed.test]


@parser(r'userName eq "a\"b" and title pr or urn:x:y:z.w co 1', 'emails.value sw "a" and givenName ne true')
def scim_filter(data):
    if parsed := result_of(local_filter, data.decode(errors="replace"), refusal=ConfigError):
        assert parsed.passes({"userName": "a", "emails": [{"value": "a"}], "name": {"givenName": 1}}) in (True, False)


@parser('emails[type eq "wo\\"rk" and primary eq true].value', "enterprise:manager", "urn:x:y:a.b", "a[b eq 'c']")
def attribute_path(data):
    if path := result_of(parse_path, data.decode(errors="replace"), refusal=ValueError):
        # The state and saved plans hold this spelling.
        assert parse_path(str(path).encode().decode()) == path
        flatten(nest({str(path): "value"}), [str(path)])


@parser(
    'id,name\n1,"Sample, ""Ann"""\n2,"two\nlines"\nTotal: 2\n',
    "sep=;\r\nReport\r\n\r\nid;name;\r\n1;é;\r\n".encode("cp1252"),
    "id\tname\n1\ta\n".encode("utf-16"),
)
def delimited(data):
    result_of(_records, data, refusal=SourceError)


@parser("1\0Ann\x012\0Bob, Jr.\x013\0a\nb")
def written_table(data):
    """Of a table that Python's own writer made, no row is lost without a word."""
    cells = (row.replace("\r", "").split("\0")[-1] for row in data.decode(errors="ignore").split("\x01"))
    rows = [[f"k{number}", cell, "last"] for number, cell in enumerate(cells)]
    csv.writer(text := io.StringIO()).writerows([["id", "name", "more"], *rows])
    found = result_of(_records, text.getvalue().encode(), refusal=SourceError)
    if found is not None and all(isinstance(one, Record) for one in found):
        assert [one.key for one in found] == [row[0] for row in rows]


def _records(data):
    with open_table(io.BytesIO(data), "sample.csv", FileFormat(), Wanted(["id"], {"name"}, True), []) as table:
        columns = Columns(table, {"id", "name"})
        return list(records(table, columns, [columns.position("id", "key")], whole_key=True))
