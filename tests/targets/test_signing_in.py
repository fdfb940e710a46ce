"""Headers, client certificates, signed JWTs and secrets from a program. Sources share this code."""

import json
import subprocess
import sys

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from joserfc.jwk import RSAKey

from tests.doubles.jwts import ClientAssertions, key
from tests.doubles.web import CLIENT_ID, Request
from tests.support.http import Answer, refusal, refuse
from tests.support.scim import TOKEN
from tests.support.site import crowd

API_KEY = "sample-api-key"


def test_headers_are_sent_and_masked(site, monkeypatch):
    monkeypatch.setenv("API_KEY", API_KEY)
    del site.target["auth"]
    site.target["headers"] = {"X-Api-Key": {"env": "API_KEY"}, "authorization": f"Bearer {TOKEN}"}
    site.load(crowd(1))
    assert {request.headers["x-api-key"] for request in site.front.requests} == {API_KEY}
    site.front.on(refuse(400, f"the key {API_KEY} is not for this"), "POST")
    site.people = crowd(2)
    result = site.run(code=1)
    assert "is not for this" in result.errors["2"]
    assert API_KEY.encode() not in (result.out + result.err).encode() + site.stored_bytes()


@pytest.fixture
def guarded_site(make_site):
    """Its server demands a certificate. The files of one are in its folder."""
    authority = trustme.CA()
    site = make_site(tls=authority.issue_cert("127.0.0.1"), clients=authority)
    authority.cert_pem.write_to_path(site.folder / "ca.pem")
    own = authority.issue_cert("syncd.example.com")
    own.private_key_and_cert_chain_pem.write_to_path(site.folder / "both.pem")
    own.cert_chain_pems[0].write_to_path(site.folder / "cert.pem")
    own.private_key_pem.write_to_path(site.folder / "key.pem")
    encrypted = serialization.load_pem_private_key(own.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"sample")
    )
    (site.folder / "locked.pem").write_bytes(encrypted)
    trustme.CA().issue_cert("other.example.com").private_key_and_cert_chain_pem.write_to_path(site.folder / "other.pem")
    site.target["ca_file"], site.people = "ca.pem", crowd(1)
    return site


@pytest.mark.parametrize(
    "settings",
    [
        {"client_cert": "both.pem"},
        {"client_cert": "cert.pem", "client_key": {"file": "key.pem"}},
        {"client_cert": "cert.pem", "client_key": {"file": "locked.pem"}, "client_key_passphrase": "sample"},
    ],
)
def test_a_client_certificate_is_shown(guarded_site, settings):
    guarded_site.target |= settings
    guarded_site.run()
    assert guarded_site.server.active() == {"u1"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "`client_cert`"),
        ({"client_cert": "other.pem"}, "`client_cert`"),
        ({"client_cert": "cert.pem", "client_key": {"file": "other.pem"}}, "do not belong together"),
        ({"client_cert": "cert.pem", "client_key": {"file": "locked.pem"}}, "client_key_passphrase"),
        ({"client_cert": "missing.pem"}, "missing.pem"),
    ],
)
def test_a_missing_or_wrong_certificate_is_named(guarded_site, settings, words):
    guarded_site.target |= settings
    result = guarded_site("run", code=None)
    assert (result.code > 0, guarded_site.server.users()) == (True, {})
    assert words in result.out + result.err


@pytest.mark.parametrize(
    ("name", "algorithm", "as_jwk"), [("rsa", "RS256", False), ("rsa", "RS256", True), ("ec", "ES256", False)]
)
def test_a_signed_jwt_gets_a_token_and_is_never_sent_twice(site, name, algorithm, as_jwk):
    assertions, headers = ClientAssertions(CLIENT_ID, key(name), algorithm), []

    def issue(seen, _):
        request = Request("POST", seen.path, {}, seen.headers, seen.body, site.front.origin)
        headers.append(assertions.header_of(request))
        return Answer(200, {"access_token": TOKEN}) if headers[1:] else refusal(503)

    site.front.on(issue, "POST", "/token")
    private_key = json.dumps(RSAKey.import_key(key(name).pem).as_dict(private=True)) if as_jwk else key(name).pem
    client = {"client_id": CLIENT_ID, "private_key": private_key, "key_id": "k1"}
    site.target["auth"] = {"oauth2": {"token_url": f"{site.front.origin}/token", **client}}
    site.load(crowd(1))
    assert (site.server.active(), [header["kid"] for header in headers]) == ({"u1"}, ["k1", "k1"])


def test_a_token_in_a_reply_that_cannot_be_read_is_not_shown(site):
    site.front.on(lambda *_: Answer(200, f"access_token={API_KEY}".encode()), "POST", "/token")
    client = {"client_id": CLIENT_ID, "client_secret": "sample-secret"}
    site.target["auth"] = {"oauth2": {"token_url": f"{site.front.origin}/token", **client}}
    result = site("run", code=1)
    assert API_KEY.encode() not in (result.out + result.err).encode() + site.stored_bytes()


def test_a_key_that_is_none_is_named_and_not_shown(site):
    client = {"client_id": CLIENT_ID, "private_key": key().certificate}
    site.target["auth"] = {"oauth2": {"token_url": f"{site.front.origin}/token", **client}}
    site.people = crowd(1)
    result = site("run", code=None)
    assert "`private_key` is not a private RSA or EC key" in result.out + result.err
    assert "BEGIN" not in result.out + result.err


def test_a_programs_secret_is_read_once_in_each_run_and_masked(site):
    secret = {"command": ["sh", "-c", f"echo >> asked; echo {TOKEN[:3]}''{TOKEN[3:]}"]}
    site.target |= {"auth": {"bearer": secret}, "headers": {"X-Copy": secret}}
    site.load(crowd(5))
    assert (site.folder / "asked").read_text() == "\n"
    site.front.on(refuse(400, f"no such token as {TOKEN}"), "POST")
    site.people = crowd(6)
    result = site.run(code=1)
    assert (site.folder / "asked").read_text() == "\n\n"
    assert TOKEN.encode() not in (result.out + result.err).encode() + site.stored_bytes()


@pytest.mark.parametrize(
    ("script", "words"),
    [("echo half-a-secret; echo vault is sealed >&2; exit 2", "vault is sealed"), ("true", "empty")],
)
def test_a_program_that_gives_no_secret_ends_the_run(site, script, words):
    site.target["auth"], site.people = {"bearer": {"command": ["sh", "-c", script]}}, crowd(1)
    result = site("run", code=None)
    assert (result.code > 0, site.front.requests) == (True, [])
    assert words in result.out + result.err
    assert "half-a-secret" not in result.out + result.err


def test_a_run_that_needs_none_of_this_loads_none_of_it(site):
    site.people = crowd(1)
    site.save()
    command = [sys.executable, "-X", "importtime", "-m", "syncd", "run"]
    imports = subprocess.run(command, cwd=site.folder, capture_output=True, text=True, check=True).stderr
    assert "connectors.http.transport" in imports
    assert [
        name for name in ("joserfc", "cryptography", "jmespath", "gssapi", "connectors.api") if name in imports
    ] == []
