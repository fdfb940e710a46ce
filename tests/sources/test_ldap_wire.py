"""The decoder against ldap3's, and against replies that no sound server sends."""

import socket
import threading
from contextlib import closing, contextmanager, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ldap3.operation.search import search_operation, search_result_entry_response_to_dict_fast
from ldap3.utils.asn1 import decode_message_fast, encode

from connectors.ldap.accounts import parse_time
from connectors.ldap.ber import element, integer, octets
from connectors.ldap.channel import Channel
from connectors.ldap.dn import DnIndex, normal_dn
from connectors.ldap.entries import Labels, decode_entry, encode_entry
from connectors.ldap.filters import parse_filter
from connectors.ldap.messages import (
    DONE,
    ENTRY,
    PAGING,
    REFERENCE,
    SEARCH,
    Query,
    Scope,
    encode_message,
    paging_control,
    split_messages,
)
from syncd.connector import SourceError
from tests.sources.directories import read_users

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)


def padded(tag, *parts):
    """An element with a five-byte length, as Active Directory writes it."""
    content = b"".join(parts)
    return bytes([tag, 0x84]) + len(content).to_bytes(4) + content


def entry_message(dn, attributes, wrap=element, message_id=1):
    listed = [wrap(0x30, octets(name), wrap(0x31, *map(octets, values))) for name, values in attributes.items()]
    return wrap(0x30, integer(message_id), wrap(ENTRY, octets(dn), wrap(0x30, *listed)))


def done(code=0, cookie=None):
    result = element(DONE, integer(code, 0x0A), octets(""), octets(""))
    return result, b"" if cookie is None else paging_control(0, cookie)


def found(dn, attributes=None):
    return element(ENTRY, encode_entry(dn, {"entryUUID": [dn.encode()], **(attributes or {})})), b""


names = st.text("abcdefgh", min_size=1, max_size=3) | st.integers(110, 135).map("n".__mul__)
values = st.binary(max_size=12) | st.sampled_from([*range(105, 135), 255, 256, 70000]).map(b"0".__mul__)
entries = st.tuples(st.text(max_size=150), st.dictionaries(names, st.lists(values, max_size=3), max_size=8))


@seeded
@given(entries, st.sampled_from([element, padded]), st.integers(1, 2**31 - 1), st.data())
def test_the_decoder_agrees_with_ldap3(entry, wrap, message_id, data):
    message = entry_message(*entry, wrap, message_id)
    theirs = decode_message_fast(message)
    expected = search_result_entry_response_to_dict_fast(theirs["payload"], None, None, False)
    wanted = {name for name in entry[1] if data.draw(st.booleans())}
    [(number, operation, content, _)], rest, _ = split_messages(message)
    assert (number, operation, rest) == (theirs["messageID"], ENTRY, b"")
    labels = Labels(wanted)
    for _ in range(2):  # The second time, it skips the names that it has learnt.
        dn, attributes = decode_entry(content, labels)
        assert dn.encode() == expected["raw_dn"]
        assert attributes == {name: expected["raw_attributes"][name] or [] for name in wanted}


@pytest.mark.parametrize(
    "text", ["(a=*)", r"(&(a=x\2ay)(|(b>=1)(b<=2)(c~=é))(!(d=a*b*c)))", "(a=*b)", "(a:1.2.3:=2)", "(a:dn:=x)"]
)
def test_requests_agree_with_ldap3(text):
    theirs = encode(search_operation("o=é", text, "SUBTREE", "NEVER", ["cn", "sn"], 0, 0, False, True, True))
    assert Query("o=é", ["cn", "sn"], parse_filter(text), Scope.SUBTREE).encode() == theirs


def page_of(reply):
    """Each entry of a reply, decoded, and the cookie."""
    ours, theirs = socket.socketpair()
    with theirs, closing(Channel(ours, "ldap://sample", 5)) as channel:
        channel.send(Query("", ["cn"]))
        theirs.sendall(reply)
        theirs.shutdown(socket.SHUT_WR)
        page = channel.page()
    labels = Labels({"id"})
    return [decode_entry(entry, labels) for entry in page.entries], page.cookie


def reply_of(wrap):
    attributes = {"cn": [b"x"], "sn": [b"y", b"z"], "id": [b"1"]}
    return b"".join(entry_message(f"cn={n}", attributes, wrap) for n in range(3)) + encode_message(1, *done(0, b"c"))


@pytest.mark.parametrize("wrap", [element, padded])
def test_a_reply_cut_anywhere_is_an_error(wrap):
    reply = reply_of(wrap)
    assert page_of(reply) == ([(f"cn={n}", {"id": [b"1"]}) for n in range(3)], b"c")
    for size in range(len(reply)):
        with pytest.raises(SourceError):
            page_of(reply[:size])


@pytest.mark.parametrize("wrap", [element, padded])
def test_no_changed_byte_gives_fewer_entries(wrap):
    reply = reply_of(wrap)
    size = len(reply) // 4
    for at, old in enumerate(reply):
        for new in {0, 4, 0x30, DONE, REFERENCE, 0x80, 0x84, 0xFF, old ^ 1, *range(old + size - 8, old + size + 8)}:
            with suppress(SourceError):
                assert len(page_of(reply[:at] + bytes([new % 256]) + reply[at + 1 :])[0]) == 3


@seeded
@given(st.sampled_from([element, padded]), st.integers(0, 260), st.integers(0, 6), st.binary(max_size=6))
def test_no_splice_gives_fewer_entries(wrap, at, cut, inserted):
    reply = reply_of(wrap)
    with suppress(SourceError):
        assert len(page_of(reply[:at] + inserted + reply[at + cut :])[0]) == 3


def test_an_oversized_message_is_refused_at_its_header():
    with pytest.raises(SourceError, match="over the limit of 128 MiB"):
        page_of(b"\x30\x84\x7f\xff\xff\xff")


@contextmanager
def scripted(replies, **changes):
    """A server that gives these replies to the searches after the one for its root entry, then is silent."""
    script = iter([[found("", {"supportedControl": [PAGING.encode()]}), done()], *replies])

    def serve():
        with listener.accept()[0] as client, suppress(OSError):
            while request := client.recv(65536):
                for message_id, operation, _, _ in split_messages(request)[0]:
                    reply = next(script, []) if operation == SEARCH else []
                    client.sendall(b"".join(encode_message(message_id, *part) for part in reply))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        url = f"ldap://127.0.0.1:{listener.getsockname()[1]}"
        yield {"type": "ldap", "url": url, "users": {"base": "dc=x"}, "page_size": 2, **changes}


def test_short_and_empty_pages_do_not_end_the_read():
    with scripted([[found("cn=a"), done(0, b"1")], [done(0, b"1")], [found("cn=b"), done(0, b"")]]) as source:
        assert [user.key for user in read_users(source)] == ["cn=a", "cn=b"]


def reference(dn):
    return element(REFERENCE, octets(f"ldap://dc.example.com/{dn}")), b""


FIRST = [found("cn=a"), found("cn=b"), done(0, b"more")]


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        *(([FIRST, [found("cn=c"), done(code, b"")]], f"after 3 entries.*code {code}") for code in (3, 4, 11, 51, 80)),
        ([FIRST, [found("cn=c"), done()]], "stopped paging"),
        ([[*FIRST[:2], done()]], "stopped paging"),
        ([FIRST, [found("cn=c")]], "did not answer within 1 s"),
        ([[done(0, b"again")]] * 1002, "does not end"),
        ([[reference("DC=child,DC=x"), done(0, b"")]], "DC=child.*skip_referrals"),
        ([[reference("CN=Configuration,OU=people,DC=x"), done(0, b"")]], "skip_referrals"),
    ],
)
def test_an_incomplete_search_is_an_error(replies, message):
    with scripted(replies, timeout="1s") as source, pytest.raises(SourceError, match=message):
        read_users(source)


def test_active_directorys_own_references_are_harmless():
    own = [reference(f"{name},DC=x") for name in ("CN=Configuration", "DC=DomainDnsZones", "DC=ForestDnsZones")]
    with scripted([[found("cn=a"), *own, done(0, b"")]]) as source:
        assert len(read_users(source)) == 1


def test_a_notice_of_disconnection_gives_its_reason():
    notice = element(0x78, integer(52, 0x0A), octets(""), octets("shutting down"))
    with pytest.raises(SourceError, match="the server ended it: shutting down"):
        page_of(encode_message(0, notice, b""))


RANGED = [found("cn=a", {"memberOf": [], "memberOf;range=0-1": [b"0", b"1"]}), done(0, b"")]


def test_unasked_ranges_are_followed_from_where_each_ends():
    rest = [[found("cn=a", {f"memberOf;range={part}": [part[:1].encode()]}), done()] for part in ("2-2", "3-*")]
    with scripted([RANGED, *rest]) as source:
        (user,) = read_users(source, "memberof")
    assert user.fields["memberof"] == ["0", "1", "2", "3"]


@pytest.mark.parametrize(
    "follow_up",
    [
        [done(51)],
        [done()],
        [found("cn=a"), done()],
        [found("cn=a", {"memberOf;range=3-*": [b"3"]}), done()],
        [found("cn=a", {"memberOf;range=2-1": [b"2"]}), done()],
    ],
)
def test_a_range_that_fails_is_an_error(follow_up):
    with scripted([RANGED, follow_up]) as source, pytest.raises(SourceError, match="only 2 values of memberOf"):
        read_users(source, "memberof")


@pytest.mark.parametrize(
    ("one", "other", "equal"),
    [
        (r"CN=Doe\, J, DC=x", r"cn=doe\2C j,dc=x", True),
        ('cn="Doe, J";dc=x', r"cn=Doe\,  J,dc=x", True),
        ("cn=a+sn=b,dc=x", "SN=B + CN=A,dc=x", True),
        (r"cn=Zo\C3\AB", "cn=zoe\u0308", True),
        ("cn=STRASSE", "cn=straße", True),
        ("2.5.4.3=a,domaincomponent=x", "commonName=a,dc=x", True),
        ("cn=a#b=c", r"cn=A\#b\=c", True),
        (r"cn=a\,dc=x", "cn=a,dc=x", False),
        (r"cn=a\+sn=b", "cn=a+sn=b", False),
        (r"cn=a\5c2c", r"cn=a\2c", False),
        ("cn=a b", "cn=ab", False),
    ],
)
def test_dn_equality(one, other, equal):
    assert (normal_dn(one) == normal_dn(other)) is equal


@seeded
@given(st.text(alphabet='aB =,+\\2c"é;#.', max_size=14))
def test_a_normal_dn_is_its_own_normal_form(text):
    normal = normal_dn(f"cn={text}")
    assert normal_dn(normal) == normal


@pytest.mark.parametrize(
    "text",
    ["20260101123000Z", "20260101123000.0Z", "202601011230Z", "2026010112,5Z", "202601011400+0130", "202601011030-02"],
)
def test_generalized_time(text):
    assert parse_time(text.encode()) == 1767270600


def test_a_look_up_during_another_finds_a_dn_that_is_spelled_otherwise(monkeypatch):
    index, meanwhile = DnIndex(), []
    index.exact["uid=boss,ou=Staff"] = "1"

    def interrupted(dn):
        monkeypatch.undo()
        meanwhile.append(index.find("uid=boss,ou=staff"))
        return normal_dn(dn)

    monkeypatch.setattr("connectors.ldap.dn.normal_dn", interrupted)
    assert [index.find("uid=boss,ou=staff"), *meanwhile] == ["1", "1"]
