"""Settings, TLS, the bind and failover."""

import socket
import subprocess
import sys
import threading

import pytest
import trustme
from pydantic import ValidationError

from syncd.connector import ConfigError, SourceError
from tests.sources.directories import open_source, read_users
from tests.support.machine import free_port
from tests.support.slapd import PASSWORD, PEOPLE, Slapd, person

REMOTE = {
    "type": "ldap",
    "url": "ldaps://dc.example.com",
    "bind_dn": "cn=a",
    "password": "sample",
    "users": {"base": PEOPLE},
}


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secure")
    with Slapd(folder, person("ann"), tls=True, global_lines="security tls=1") as slapd:
        yield slapd


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("plain"), person("bob")) as slapd:
        yield slapd


@pytest.fixture(params=["ldaps", "start_tls"])
def encrypted(request):
    def settings(slapd, **changes):
        way = {"url": slapd.ldaps_url} if request.param == "ldaps" else {"start_tls": True}
        return slapd.settings(**{"ca_file": slapd.ca_file, **way, **changes})

    return settings


def test_tls_with_a_trusted_certificate(secure, encrypted):
    assert len(read_users(encrypted(secure))) == 1


@pytest.mark.parametrize("insecure", [False, True])
def test_a_certificate_from_another_ca_is_refused(secure, encrypted, tmp_path, insecure):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for ca_file in (None, tmp_path / "other.pem"):
        with pytest.raises(SourceError, match=r"certificate is not trusted.*ca_file"):
            read_users(encrypted(secure, ca_file=ca_file, insecure=insecure))


def test_a_certificate_for_another_host_is_refused(encrypted, tmp_path):
    with Slapd(tmp_path, tls=True, tls_name="dc.example.com") as slapd, pytest.raises(SourceError, match="mismatch"):
        read_users(encrypted(slapd))


def test_an_unusable_ca_file_is_named(secure, encrypted, tmp_path):
    (tmp_path / "text.pem").write_text("no certificate")
    for name, cause in (("text.pem", "holds no PEM certificate"), ("absent.pem", "No such file")):
        with pytest.raises(ConfigError, match=f"{name}: .*{cause}"):
            read_users(encrypted(secure, ca_file=tmp_path / name))


def test_refused_start_tls_does_not_fall_back_to_clear_text(plain):
    with pytest.raises(SourceError, match="refuses StartTLS"):
        read_users(plain.settings(start_tls=True))


def test_a_bind_refused_in_clear_text_says_what_to_do(secure):
    with pytest.raises(SourceError, match=r"demands an encrypted connection.*start_tls: true"):
        read_users(secure.settings())


def test_the_wrong_scheme_for_a_port_says_so(secure):
    with pytest.raises(SourceError, match=r"handshake failed.*Check the port"):
        read_users(secure.settings(url=secure.url.replace("ldap:", "ldaps:")))
    with pytest.raises(SourceError, match="ldaps:// for port 636"):
        read_users(secure.settings(url=secure.ldaps_url.replace("ldaps:", "ldap:")))


def test_a_wrong_password_is_tried_once_and_not_shown(plain):
    with pytest.raises(SourceError, match=r"^ldap.* refuses the bind.*invalid credentials") as caught:
        read_users(plain.settings(url=[plain.url, plain.url], password=f"{PASSWORD}-wrong"))
    assert str(caught.value).count("refuses") == 1
    assert PASSWORD not in str(caught.value)


def test_an_anonymous_read_that_sees_nothing_is_no_empty_directory(plain):
    with pytest.raises(SourceError, match="may read it"):
        read_users(plain.settings(bind_dn=None, password=None))


def test_servers_are_tried_in_order(plain, secure):
    down = f"ldap://127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hanging = f"ldap://127.0.0.1:{silent.getsockname()[1]}"
        (bob,) = read_users(plain.settings(url=[down, hanging, secure.url, plain.url], timeout="500ms"), "uid")
    assert bob.fields["uid"] == ["bob"]
    with pytest.raises(SourceError, match=f"no server can be used: .*{down}.*{secure.url}"):
        read_users(plain.settings(url=[down, secure.url]))


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"0\x03\x02\x01\x01", b"0\x00", b""])
def test_a_port_that_does_not_speak_ldap(plain, reply):
    def answer():
        with listener.accept()[0] as client:
            client.recv(1000)
            client.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, daemon=True).start()
        with pytest.raises(SourceError, match="cannot connect to"):
            read_users(plain.settings(url=f"ldap://127.0.0.1:{listener.getsockname()[1]}"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"url": "ldap://dc.example.com"}, "in clear text"),
        ({"url": ["ldaps://dc.example.com", "ldap://localhost.example.com"]}, "in clear text"),
        ({"url": "dc.example.com"}, "Write it like ldaps://"),
        ({"url": "ldaps://dc.example.com:port"}, "Write it like ldaps://"),
        ({"url": "ldaps://dc.example.com/dc=example"}, "a DN goes in base"),
        ({"url": "ldaps://me:sample@dc.example.com"}, "must not hold credentials"),
        ({"url": []}, "at least 1"),
        ({"password": None}, "both bind_dn and password"),
        ({"bind_dn": ""}, "at least 1 character"),
        ({"timeout": "0s"}, "above zero"),
        ({"users": None}, "say what to read"),
        ({"users": {"base": "people"}}, "is not a DN"),
        ({"users": {"base": PEOPLE, "key": "employee number"}}, "not an attribute's name"),
        ({"users": {"base": PEOPLE, "filter": "(&(a=1)(b=2)"}}, "character 13. Close each bracket"),
        ({"users": {"base": PEOPLE, "filter": "(a=1)(b=2)"}}, "join several conditions"),
        ({"users": {"base": PEOPLE, "filter": r"(cn=Doe\, J)"}}, r"as \\5c"),
        ({"users": {"base": PEOPLE, "filter": "(!" * 5000}}, "at most 50 deep"),
    ],
)
def test_bad_settings_name_the_mend(changes, message):
    with pytest.raises(ValidationError, match=message):
        open_source({**REMOTE, **changes})


@pytest.mark.parametrize(
    "changes", [{"start_tls": True}, {"insecure": True}, {"bind_dn": None, "password": None}, {"url": "LDAP://[::1]/"}]
)
def test_settings_that_expose_no_password_unasked_are_accepted(changes):
    assert open_source({**REMOTE, "url": "ldap://dc.example.com", **changes}).kinds() == {"users": "automatic"}


def test_loading_the_settings_does_not_import_ldap3():
    script = "import sys, connectors.ldap.source as s; s.LdapSettings(url='ldap://x', users={'base': 'o=x'})"
    script += "; sys.exit('ldap3' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
