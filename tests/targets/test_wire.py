"""HTTP itself, against servers that send exact bytes: framing, kept connections, TLS and proxies."""

import gzip
import os
import socket
import ssl
import struct
import subprocess
import time
from base64 import b64encode
from contextlib import ExitStack, closing
from datetime import timedelta
from threading import Event

import httpx
import pytest
import trustme

from connectors.http import connection, wire
from connectors.http.messages import Api, Request, Unanswered
from connectors.http.parsing import ReplyParser
from connectors.http.proxies import proxy_for
from connectors.http.settings import ConnectionSettings
from connectors.http.transport import Transport
from tests.support.machine import free_port
from tests.support.scripted import HANG_UP, Scripted, tunnel_to

API = Api("SCIM", "application/json", "application/json", Request("GET", "/health"), str, "page_size")
CREATE = Request("POST", "/Users", {"userName": "ann"}, repeatable=False)
OK = b"HTTP/1.1 200 OK\r\n"
BODY = b'{"id":"17"}'
WHOLE = b"Content-Length: 11\r\n\r\n" + BODY
CHUNKS = b'5\r\n{"id"\r\n6;note=x\r\n:"17"}\r\n0\r\n'
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n"
PACKED = gzip.compress(BODY)
# Only ever named to a proxy of the test's own.
REMOTE = "app.example.test"


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack):
    return lambda *script, **options: stack.enter_context(Scripted(script, OK + WHOLE, **options))


@pytest.fixture
def client(stack):
    def client(url, **more):
        settings = ConnectionSettings.model_validate({"url": url, "backoff": "1ms", "insecure": True})
        return stack.enter_context(closing(Transport(settings.model_copy(update=more), API, Event())))

    return client


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.file = tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(authority.file)
    return authority


def failure(transport, request=CREATE):
    with pytest.raises(Unanswered) as caught:
        transport.send(request)
    return caught.value


KEPT_ALIVE = {
    "length": OK + WHOLE,
    "chunks": OK + CHUNKED + CHUNKS + b"\r\n",
    "trailer": OK + CHUNKED + CHUNKS + b"X-Request-Id: late\r\n\r\n",
    "chunks and a length": OK + b"Content-Length: 3\r\n" + CHUNKED + CHUNKS + b"\r\n",
    "spaces after a chunk's size": OK + CHUNKED + b"b  \r\n" + BODY + b"\r\n0\r\n\r\n",
    "continue": b"HTTP/1.1 100 Continue\r\n\r\n" + OK + WHOLE,
    "hints": b"HTTP/1.1 103 Early Hints\r\nX-Request-Id: early\r\n\r\n" + OK + WHOLE,
    "gzip": OK + b"Content-Encoding: gzip\r\nContent-Length: %d\r\n\r\n" % len(PACKED) + PACKED,
    "no reason": b"HTTP/1.1 200\r\n" + WHOLE,
    "bare line feeds": b"HTTP/1.1 200 OK\nContent-Length: 11\n\n" + BODY,
    "folded header": OK + b"Warning: one\r\n two\r\n" + WHOLE,
    "latin-1 header": OK + b"Server: caf\xe9\r\n" + WHOLE,
    "the length twice in a line": OK + b"Content-Length: 11, 11\r\n\r\n" + BODY,
    "the length twice": OK + b"Content-Length: 11\r\n" + WHOLE,
}


@pytest.mark.parametrize("reply", KEPT_ALIVE.values(), ids=KEPT_ALIVE)
def test_each_framing_gives_the_body_and_keeps_the_connection(serve, client, reply):
    server = serve(reply, reply)
    transport = client(server.url)
    replies = [transport.send(CREATE) for _ in range(2)]
    assert [(one.status, one.data, one.ecid) for one in replies] == [(200, {"id": "17"}, None)] * 2
    assert server.connections == 1


@pytest.mark.parametrize("reply", KEPT_ALIVE.values(), ids=KEPT_ALIVE)
def test_a_reply_may_come_a_byte_at_a_time(reply):
    parser = ReplyParser()
    for byte in reply:
        assert not parser.is_complete
        parser.feed(bytes([byte]))
    assert (parser.status, parser.is_complete, parser.take_body() in (BODY, PACKED)) == (200, True, True)


@pytest.mark.parametrize("head", [b"204 No Content\r\n", b"204 No Content\r\nContent-Length: 9\r\n", b"304 Same\r\n"])
def test_some_statuses_have_no_body(serve, client, head):
    transport = client(serve(b"HTTP/1.1 " + head + b"\r\n").url)
    assert [transport.send(CREATE).data for _ in range(2)] == [None, {"id": "17"}]


LAST_ON_THEIR_CONNECTION = {
    "ends with the connection": [OK + b"\r\n" + BODY, HANG_UP],
    "says so": OK + b"Connection: close\r\n" + WHOLE,
    "HTTP/1.0": b"HTTP/1.0 200 OK\r\n" + WHOLE,
    "rubbish follows": OK + WHOLE + b"rubbish",
    "another reply follows": OK + WHOLE + b"HTTP/1.1 404 Not Found\r\nContent-Length: 2\r\n\r\n{}",
}


@pytest.mark.parametrize("reply", LAST_ON_THEIR_CONNECTION.values(), ids=LAST_ON_THEIR_CONNECTION)
def test_some_replies_are_the_last_on_their_connection(serve, client, reply):
    server = serve(reply)
    transport = client(server.url)
    assert [transport.send(CREATE).data for _ in range(2)] == [{"id": "17"}] * 2
    assert server.connections == 2


def reset(peer):
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


BROKEN = {
    "no reply": HANG_UP,
    "reset": [reset, HANG_UP],
    "half a head": [OK, HANG_UP],
    "half a body": [OK + WHOLE[:-3], HANG_UP],
    "no last chunk": [OK + CHUNKED + CHUNKS[:-3], HANG_UP],
    "only continue": [b"HTTP/1.1 100 Continue\r\n\r\n", HANG_UP],
    "not HTTP": b"220 mail ready\r\n",
    "two lengths": OK + b"Content-Length: 3\r\n" + WHOLE,
    "bad gzip": OK + b"Content-Encoding: gzip\r\n" + WHOLE,
    "another protocol": b"HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n",
    "endless head": OK + b"Filler: " + b"x" * 300_000,
    "endless trailer": OK + CHUNKED + CHUNKS + b"Filler: " + b"x" * 300_000,
    "endless continue": b"HTTP/1.1 100 Continue\r\n\r\n" * 10_000,
}


@pytest.mark.parametrize("reply", BROKEN.values(), ids=BROKEN)
def test_a_create_that_fails_on_a_kept_connection_is_in_doubt_and_never_sent_again(serve, client, reply):
    server = serve(OK + WHOLE, reply)
    transport = client(server.url)
    transport.send(API.health)
    error = failure(transport)
    assert (error.sent, error.fatal, "in time" in str(error)) == (True, False, False)
    assert [request.line for request in server.requests if request.body] == ["POST /Users HTTP/1.1"]


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("farewell", [b"", b"HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n"])
def test_a_connection_that_the_server_has_dropped_is_not_used(serve, client, authority, secure, farewell):
    is_idle = Event()
    script = [OK + WHOLE, lambda peer: is_idle.wait(), farewell, HANG_UP]
    server = serve(script, tls=authority.issue_cert("127.0.0.1") if secure else None)
    transport = client(server.url, ca_file=authority.file)
    transport.send(CREATE)
    is_idle.set()
    server.has_hung_up.wait()
    reply = transport.send(CREATE)
    assert (reply.status, reply.attempts, len(server.requests), server.connections) == (200, 1, 2, 2)


def test_a_connection_that_was_idle_for_long_is_not_used(serve, client, monkeypatch):
    monkeypatch.setattr(connection, "_IDLE_SECONDS", -1)
    server = serve()
    transport = client(server.url)
    assert ([transport.send(CREATE).status for _ in range(2)], server.connections) == ([200, 200], 2)


def test_a_refused_connection_has_sent_nothing(client):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        error = failure(client(f"http://127.0.0.1:{bound.getsockname()[1]}"))
    assert (error.sent, error.fatal) == (False, True)


@pytest.mark.parametrize(("scheme", "sent", "words"), [("http", True, "no reply"), ("https", False, "no connection")])
def test_silence_leaves_a_doubt_only_after_the_handshake(client, scheme, sent, words):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"{scheme}://127.0.0.1:{mute.getsockname()[1]}"
        timeout = ConnectionSettings.model_validate({"url": url, "timeout": "50ms"}).timeout
        error = failure(client(url, timeout=timeout))
    assert (error.sent, f"POST /Users: {words} in time" in str(error)) == (sent, True)


def test_a_refusal_counts_although_the_server_did_not_read_the_whole_request(serve, client):
    server = serve([b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n", HANG_UP], reads_bodies=False)
    assert client(server.url).send(CREATE._replace(body="x" * 20_000_000)).status == 413


@pytest.mark.parametrize("secure", [False, True])
def test_large_bodies_go_both_ways(serve, client, authority, secure):
    body = b'"' + b"x" * 8_000_000 + b'"'
    reply = OK + b"Content-Length: %d\r\n\r\n" % len(body) + body
    server = serve(reply, tls=authority.issue_cert("127.0.0.1") if secure else None)
    text = body[1:-1].decode()
    assert client(server.url, ca_file=authority.file).send(CREATE._replace(body=text)).data == text
    assert server.requests[0].body == body


TOO_LARGE = {
    "chunks": OK + CHUNKED + (b"400\r\n" + b" " * 1024 + b"\r\n") * 2,
    "no length": OK + b"\r\n" + b" " * 2000,
    "gzip": OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(b" " * 2000),
}


@pytest.mark.parametrize("reply", TOO_LARGE.values(), ids=TOO_LARGE)
def test_the_size_limit_holds_without_an_announced_length(serve, client, monkeypatch, reply):
    monkeypatch.setattr(wire, "MAX_REPLY_BYTES", 1500)
    server = serve(reply)
    assert "over the limit" in str(failure(client(server.url)))
    assert server.connections == 2


@pytest.mark.parametrize(
    "headers",
    [
        {"If-Match": '"1"\r\nX-Added: 1'},
        {"If-Match": '"1"\nX-Added: 1'},
        {"If-Match": '"1"\r'},
        {"If-Match": '"1"\0'},
        {"X-Added: 1\r\nIf-Match": "1"},
    ],
)
def test_a_header_cannot_add_another(serve, client, headers):
    server = serve()
    assert "HTTP forbids" in str(failure(client(server.url), CREATE._replace(headers=headers)))
    assert [request.line for request in server.requests] == ["GET /health HTTP/1.1"]


def test_a_path_cannot_break_the_request_line(serve, client):
    server = serve()
    transport = client(server.url)
    transport.send(Request("GET", "/a b", query={"filter": "x\r\ny"}))
    with pytest.raises(httpx.InvalidURL):
        transport.send(Request("GET", "/a\r\nX-Added: 1"))
    assert [request.line for request in server.requests] == ["GET /a%20b?filter=x%0D%0Ay HTTP/1.1"]


def test_a_request_names_its_host_and_its_length(serve, client):
    server = serve()
    transport = client(server.url)
    for request in (CREATE, Request("POST", "/Users/1/lock"), Request("DELETE", "/Users/1")):
        transport.send(request)
    assert [request.headers.get("content-length") for request in server.requests] == ["18", "0", None]
    assert {request.headers["host"] for request in server.requests} == {f"127.0.0.1:{server.port}"}


def test_the_systems_authorities_count_unless_ca_file_replaces_them(serve, client, authority, monkeypatch, tmp_path):
    server = serve(tls=authority.issue_cert("127.0.0.1"))
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    assert client(server.url).send(CREATE).ok
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    assert "not trusted" in str(failure(client(server.url, ca_file=tmp_path / "other.pem")))


def test_a_folder_of_authorities_counts(serve, client, authority, monkeypatch, tmp_path):
    subprocess.run(["openssl", "rehash", tmp_path], check=True)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    assert client(serve(tls=authority.issue_cert("127.0.0.1")).url).send(CREATE).ok


def test_a_certificate_for_another_host_gets_no_request(serve, client, authority):
    server = serve(tls=authority.issue_cert(REMOTE))
    error = failure(client(server.url, ca_file=authority.file))
    assert ("not trusted" in str(error), error.sent, server.requests) == (True, False, [])


def test_https_goes_through_a_tunnel_that_sees_only_its_own_password(serve, client, authority, monkeypatch):
    server = serve(tls=authority.issue_cert(REMOTE))
    proxy = serve(tunnel_to(server))
    monkeypatch.setenv("HTTPS_PROXY", f"http://ann:sample%40word@127.0.0.1:{proxy.port}")
    transport = client(f"https://{REMOTE}", ca_file=authority.file)
    assert [transport.send(CREATE).data for _ in range(2)] == [{"id": "17"}] * 2
    [connect] = proxy.requests
    assert connect.line == f"CONNECT {REMOTE}:443 HTTP/1.1"
    assert connect.headers["proxy-authorization"] == "Basic " + b64encode(b"ann:sample@word").decode()
    assert [(one.headers["host"], "proxy-authorization" in one.headers) for one in server.requests] == [
        (REMOTE, False)
    ] * 2


def test_the_certificate_behind_a_tunnel_must_be_the_targets(serve, client, authority, monkeypatch):
    server = serve(tls=authority.issue_cert("127.0.0.1"))
    monkeypatch.setenv("HTTPS_PROXY", serve(tunnel_to(server)).url)
    assert "not trusted" in str(failure(client(f"https://{REMOTE}", ca_file=authority.file)))


@pytest.mark.parametrize(
    ("reply", "words"), [(b"HTTP/1.1 407 No\r\n" + WHOLE, "407 Proxy Authentication"), (HANG_UP, "opened no tunnel")]
)
def test_a_refused_tunnel_has_sent_nothing(serve, client, monkeypatch, reply, words):
    monkeypatch.setenv("HTTPS_PROXY", serve(*[reply] * 4).url)
    error = failure(client(f"https://{REMOTE}"))
    assert (words in str(error), error.sent) == (True, False)


@pytest.mark.parametrize("secure", [False, True])
def test_plain_http_is_handed_to_the_proxy(serve, client, authority, monkeypatch, secure):
    proxy = serve(tls=authority.issue_cert("127.0.0.1") if secure else None)
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    monkeypatch.setenv("HTTP_PROXY", proxy.url.replace("//", "//ann:sample@"))
    assert client(f"http://{REMOTE}:8080/v2").send(CREATE).data == {"id": "17"}
    [request] = proxy.requests
    assert request.line == f"POST http://{REMOTE}:8080/v2/Users HTTP/1.1"
    assert (request.headers["host"], "proxy-authorization" in request.headers) == (f"{REMOTE}:8080", True)


def test_a_socks_proxy_that_is_down_is_no_crash(client, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"socks5://127.0.0.1:{free_port()}")
    assert "refused" in str(failure(client(f"https://{REMOTE}"))).lower()


def test_loopback_never_goes_to_a_proxy(serve, client, monkeypatch):
    proxy, server = serve(), serve()
    monkeypatch.setenv("ALL_PROXY", proxy.url)
    assert (client(server.url).send(CREATE).ok, proxy.connections) == (True, 0)


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "http_proxy", "ALL_PROXY"])
@pytest.mark.parametrize(
    "exempt",
    [
        *("", "*", "other.test, *", "example.test", ".example.test", "*.example.test", "ample.test", REMOTE.upper()),
        *(f"{REMOTE}:8443", f"https://{REMOTE}", "all://*.example.test", "192.0.2.1", "192.0.2.0/24", "2001:db8::1"),
        "localhost",
    ],
)
def test_the_proxy_is_the_one_that_httpx_would_choose(monkeypatch, variable, exempt):
    monkeypatch.setenv(variable, "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", exempt)
    hosts = (REMOTE, f"{REMOTE}:8443", "example.test", "192.0.2.1", "192.0.2.2", "[2001:db8::1]")
    with httpx.Client(verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)) as theirs:
        for url in (httpx.URL(f"{scheme}://{host}") for scheme in ("http", "https") for host in hosts):
            assert bool(proxy_for(url)) == (theirs._transport_for_url(url) is not theirs._transport), url


def test_repeated_headers_are_joined_and_any_encoding_is_read(serve, client):
    transport = client(serve(OK + b"Via: a\r\nVIA: b\r\n" + WHOLE, OK + "Via: café\r\n".encode() + WHOLE).url)
    assert [transport.send(CREATE).headers["via"] for _ in range(2)] == ["a, b", "café"]


def drip(piece, times=10**6):
    def send(peer):
        for _ in range(times):
            time.sleep(0.05)
            peer.sendall(piece)

    return send


DRIPS = {
    "a header": [OK + b"X-Slow: ", drip(b"a")],
    "a body": [OK + b"Content-Length: 1000000\r\n\r\n", drip(b" ")],
    "chunks": [OK + CHUNKED, drip(b"1\r\n \r\n")],
    "interim replies": [drip(b"HTTP/1.1 102 Processing\r\n\r\n")],
}


@pytest.mark.parametrize("reply", DRIPS.values(), ids=DRIPS)
@pytest.mark.parametrize("way", ["direct", "through a TLS proxy"])
def test_a_reply_that_drips_meets_its_deadline(serve, client, authority, monkeypatch, reply, way):
    if way == "direct":
        url = serve(reply).url
    else:
        monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
        monkeypatch.setenv("HTTP_PROXY", serve(reply, tls=authority.issue_cert("127.0.0.1")).url)
        url = f"http://{REMOTE}"
    error = failure(client(url, timeout=timedelta(seconds=0.3)))
    assert ("no reply in time" in str(error), error.sent) == (True, True)


def test_a_large_reply_may_take_longer_than_the_timeout(serve, client):
    server = serve([OK + b"Content-Length: 1500011\r\n\r\n", drip(b" " * 50_000, 30), BODY])
    assert client(server.url, timeout=timedelta(seconds=1)).send(CREATE).data == {"id": "17"}
