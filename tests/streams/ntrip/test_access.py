"""Proxies, client certificates, authorities and pins."""

import asyncio
import os
import ssl
import subprocess

import pytest

from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.caster import Caster
from groundshift_streams.ntrip.connection import CasterAccess, ClientOptions, Connection
from groundshift_streams.ntrip.protocol import StreamError
from groundshift_streams.ntrip.sourcetable import fetch_source_table
from groundshift_streams.ntrip.tls import Identity, Trust, client_context, parse_pin
from groundshift_streams.ntrip.urls import parse_url
from tests.streams.ntrip.support import FRAME, answering, in_loop, pulling, until
from tests.support.data import program
from tests.support.links import PROXY_PASSWORD, Certificates, tinyproxy
from tests.support.service import free_port


async def outcome(url, **options):
    """None if the first frame comes, else why not."""
    async with pulling(url, backoff_s=(60, 60), **options) as client:
        await until(lambda: client.failures or client.got == [FRAME])
        return client.reason


def trusting(**trust):
    return {"127.0.0.1": CasterAccess(trust=Trust(**trust))}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("secure", [False, True])
@in_loop
async def test_a_stream_passes_whole_through_a_real_proxy(tmp_path, certificates, secure, version):
    data, tls = bytes(range(256)) * 1000, certificates.caster_context() if secure else None
    with tinyproxy(tmp_path) as (proxy, log):
        options = {"proxy": proxy, "version": version, "ca_file": certificates.ca_file}
        async with Caster(["A"], credentials=("me", "word"), tls=tls) as caster:
            async with pulling(caster.url("A"), **options) as client:
                await caster.wait_for_listeners()
                caster.publish("A", FRAME + data)
                await until(lambda: client.got == [FRAME + data])
            table = await fetch_source_table(parse_url(caster.url()), ClientOptions(**options))
    assert [mount.name for mount in table] == ["A"]
    assert log.read_text().count(f"CONNECT 127.0.0.1:{caster.port}") == 2


@in_loop
async def test_a_proxy_that_tunnels_only_to_443_passes_plain_ntrip_on(tmp_path, certificates):
    with tinyproxy(tmp_path, "ConnectPort 443") as (proxy, log):
        async with Caster(["A"], credentials=("me", "word")) as caster:
            caster.set_greeting("A", FRAME)
            assert await outcome(caster.url("A"), proxy=proxy, version=1) is None
            wrong = caster.url("A").replace("word", "other")
            assert await outcome(wrong, proxy=proxy) == "caster refused the password"
            secure = caster.url("A").replace("ntrip", "ntrips")
            assert "does not allow connections to" in await outcome(secure, proxy=proxy)
    assert f"GET http://127.0.0.1:{caster.port}/A" in log.read_text()


@in_loop
async def test_a_proxys_faults_are_told_as_the_proxys(tmp_path):
    url, nowhere = f"ntrip://127.0.0.1:{free_port()}/A", f"127.0.0.1:{free_port()}"
    with tinyproxy(tmp_path) as (proxy, _):
        async with answering(b"SSH-2.0\r\n") as (other, _):
            for address, words in {
                proxy.replace("S3cret", "S3cret2"): "refused the password",
                proxy.rpartition("@")[2]: "wants a user name",
                proxy: "could not reach",
                nowhere: "connection refused",
                other: "no HTTP reply",
            }.items():
                reason = await outcome(url, proxy=address)
                assert reason.startswith("the proxy") and words in reason
                assert PROXY_PASSWORD not in reason


@in_loop
async def test_a_receivers_own_port_takes_only_a_proxy_of_its_own(tmp_path):
    server = await asyncio.start_server(lambda _, out: out.write(FRAME), "127.0.0.1", 0)
    address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    with tinyproxy(tmp_path) as (proxy, log):
        assert await outcome(f"tcp://{address}", proxy=proxy) is None
        assert "CONNECT 127" not in log.read_text()
        assert await outcome(f"tcp://{address}", casters={address: CasterAccess(proxy)}) is None
        assert f"CONNECT {address}" in log.read_text()
    server.close()


@in_loop
async def test_the_variables_proxy_is_dialled_and_sees_no_caster_password_in_its_request(
    monkeypatch,
):

    async with answering(b"HTTP/1.1 200 OK\r\n\r\nICY 200 OK\r\n" + FRAME) as (address, requests):
        monkeypatch.setenv("http_proxy", f"http://u:p@{address}/")
        assert await outcome("ntrip://me:word@caster.invalid/A") is None
    head = requests[0].partition(b"\r\n\r\n")[0]
    assert head.startswith(b"CONNECT caster.invalid:2101 HTTP/1.1\r\n")
    assert b"\r\nProxy-Authorization: Basic dTpw" in head
    assert b"\r\nAuthorization" not in head


@pytest.mark.parametrize(
    ("variables", "url", "host"),
    [
        ({"http_proxy": "p:1"}, "ntrip://c.test/A", "p"),
        ({"HTTP_PROXY": "http://p:1", "https_proxy": "s:1"}, "ntrips://c.test/A", "s"),
        ({"HTTP_PROXY": "http://p:1"}, "ntrips://c.test/A", None),
        ({"ALL_PROXY": "http://a:1"}, "ntrips://c.test/A", "a"),
        ({"ALL_PROXY": "socks5://a:1"}, "ntrip://c.test/A", None),
        ({"http_proxy": ""}, "ntrip://c.test/A", None),
        ({"all_proxy": "a:1"}, "tcp://c.test:1", None),
        *[
            ({"http_proxy": "p:1"}, f"{here}/A", None)
            for here in ("127.0.0.2", "[::1]", "localhost")
        ],
        *[
            ({"http_proxy": "p:1", "no_proxy": exempt}, "ntrip://a.c.test/A", None)
            for exempt in ("*", "x, .c.test", "c.test", "*.c.test", "a.c.test:2101")
        ],
        ({"http_proxy": "p:1", "no_proxy": "c.test"}, "ntrip://abc.test/A", "p"),
        ({"http_proxy": "p:1", "NO_PROXY": "x,192.0.2.0/24"}, "ntrip://192.0.2.7/A", None),
        ({"http_proxy": "p:1", "NO_PROXY": "192.0.2.0/30"}, "ntrip://192.0.2.7/A", "p"),
    ],
)
def test_which_proxy_the_variables_choose(monkeypatch, variables, url, host):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    proxy = ClientOptions().proxy_for(parse_url(url))
    assert (proxy and proxy.host) == host


def test_the_most_particular_setting_wins(monkeypatch):
    monkeypatch.setenv("http_proxy", "socks5://u:secret@e:1")
    casters = {"a": CasterAccess("none"), "a:1": CasterAccess("own:1"), "b": CasterAccess()}
    options = ClientOptions(proxy="general:1", casters=casters)
    chosen = [options.proxy_for(parse_url(f"{host}/A")) for host in ("a", "a:1", "b", "c")]
    assert [proxy and proxy.host for proxy in chosen] == [None, "own", "general", "general"]
    with pytest.raises(StreamError, match="http_proxy cannot be used: only http") as caught:
        ClientOptions().proxy_for(parse_url("c/A"))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("newest", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@in_loop
async def test_a_caster_that_demands_a_certificate(tmp_path, certificates, newest):
    context = certificates.caster_context(demands_certificate=True)
    context.maximum_version = newest
    ours, theirs = (
        Identity(c.cert_file, c.key_file) for c in (certificates, Certificates(tmp_path))
    )
    async with Caster(["A"], tls=context) as caster:
        caster.set_greeting("A", FRAME)
        reasons = [
            await outcome(
                caster.url("A"), casters=trusting(ca_file=certificates.ca_file, identity=i)
            )
            for i in (ours, None, theirs)
        ]
    assert reasons[0] is None
    assert all("client certificate" in reason for reason in reasons[1:]), reasons


@in_loop
async def test_a_casters_authority_is_trusted_beside_the_systems_and_for_it_alone(
    tmp_path, certificates, monkeypatch
):
    system = Certificates(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(system.ca_file))
    own = CasterAccess(trust=Trust(system.ca_file.with_name("own.pem")))
    own.trust.ca_file.write_bytes(certificates.ca_file.read_bytes())
    for signer in (system, certificates):
        async with Caster(["A"], tls=signer.caster_context()) as caster:
            caster.set_greeting("A", FRAME)
            assert await outcome(caster.url("A"), casters={"127.0.0.1": own}) is None
            if signer is certificates:
                assert "not trusted" in await outcome(caster.url("A"), casters={"127.0.0.1:1": own})


@in_loop
async def test_a_pin_admits_one_certificate_and_nothing_is_sent_to_another(tmp_path):
    misnamed, received = Certificates(tmp_path, host="receiver.test"), []

    async def answer(reader, writer):
        received.append(await reader.read(4096))
        writer.write(b"ICY 200 OK\r\n" + FRAME)

    server = await asyncio.start_server(answer, "127.0.0.1", 0, ssl=misnamed.caster_context())
    url = f"ntrips://me:word@127.0.0.1:{server.sockets[0].getsockname()[1]}/A"
    reason = await outcome(url, casters=trusting(pins=("0" * 64,)))
    assert "not the pinned one" in reason and misnamed.pin in reason
    assert await outcome(url, casters=trusting(pins=("0" * 64, misnamed.pin))) is None
    assert sum(map(bool, received)) == 1
    server.close()


@in_loop
async def test_what_a_server_sends_before_its_pin_is_compared_is_not_used():
    got = []
    connection = Connection(parse_url("ntrips://127.0.0.1/A"), got.append, lambda: None)
    connection.trusted = False
    connection.data_received(b"ICY 200 OK\r\n" + FRAME)
    assert (got, connection.opened) == ([], False)


def test_openssl_makes_pins_and_encrypted_keys(tmp_path):
    made, openssl = Certificates(tmp_path), program("openssl")
    printed = subprocess.check_output(
        [openssl, "x509", "-in", made.server_file, "-noout", "-fingerprint", "-sha256"], text=True
    )
    assert parse_pin(printed) == parse_pin(f"sha256:{made.pin}") == made.pin
    locked = tmp_path / "locked.pem"
    command = [openssl, "pkey", "-in", made.key_file, "-aes128", "-passout", "pass:word"]
    subprocess.run([*command, "-out", locked], check=True)
    assert client_context(None, Trust(identity=Identity(made.cert_file, locked, "word")))
    for key_file, words in ((locked, "key_password"), (made.server_file, "is not the key of")):
        with pytest.raises(InputError, match=words):
            client_context(None, Trust(identity=Identity(made.cert_file, key_file)))


@in_loop
async def test_renewed_files_are_read_at_the_next_connection(tmp_path):
    casters = trusting(ca_file=tmp_path / "ca.pem")
    for year in (1, 2):
        made = Certificates(tmp_path)
        os.utime(made.ca_file, (year, year))
        async with Caster(["A"], tls=made.caster_context()) as caster:
            caster.set_greeting("A", FRAME)
            assert await outcome(caster.url("A"), casters=casters) is None
