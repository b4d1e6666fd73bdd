"""The real service behind a real proxy, with a client certificate, and with `str2str` pushing."""

import asyncio
import json
import re
import socket

import pytest

from groundshift.cli.stream_check import check_streams
from groundshift.config.reading import load_config
from groundshift.simulate.streams import CORRECTIONS
from groundshift_streams.errors import InputError
from groundshift_streams.ntrip.protocol import basic_authorization
from groundshift_streams.rtcm.framing import frame
from tests.streams.rtcm.support import service_crs
from tests.support.data import data_path, run_cli
from tests.support.links import PROXY_PASSWORD, Certificates, str2str, tinyproxy, without_proxies
from tests.support.on_air import OnAir, scenario_of
from tests.support.replay import casting
from tests.support.service import FeedClient, free_port, running_service, wait_for


def test_samples_reach_the_feed_by_every_kind_of_link(tmp_path):
    made, port, relay = Certificates(tmp_path / "tls"), free_port(), free_port()
    tls = made.caster_context(demands_certificate=True)
    scenario = scenario_of(["PULLED", "PUSHED", "POSTED", "LOCKED"])
    with (
        tinyproxy(tmp_path) as (proxy, proxy_log),
        OnAir(scenario, tls=tls, credentials=("me", "CasterS3cret")) as air,
        socket.create_server(("127.0.0.1", relay)) as receiver,
    ):
        config = air.config(
            tables=f"[push]\nport = {port}\n"
            f'[[ntrip.casters]]\nhost = "127.0.0.1"\nproxy = "{proxy}"\n'
            'ca_file = "tls/ca.pem"\ncert_file = "tls/cert.pem"\nkey_file = "tls/key.pem"'
        )
        config = re.sub(r"ntrips://\S+/(PUSHED|LOCKED)", r"push://:\1S3cret@/\1", config)
        config = re.sub(r'\[\[stations]]\nid = "POSTED"\n(\w.*\n)+', "", config)
        environment = without_proxies(https_proxy=f"http://127.0.0.1:{free_port()}")
        with (
            running_service(
                tmp_path, config, "--workers", 2, "--verbose", env=environment
            ) as service,
            FeedClient(service) as feed,
            str2str(
                f"tcpcli://127.0.0.1:{relay}", f"ntrips://:PUSHEDS3cret@127.0.0.1:{port}/PUSHED"
            ),
            str2str(
                f"tcpcli://127.0.0.1:{relay}", f"ntrips://:WrongS3cret@127.0.0.1:{port}/LOCKED"
            ),
        ):
            links = [receiver.accept()[0] for _ in range(2)]
            added = {"id": "POSTED", "url": "push://you:POSTEDS3cret@/P"}
            added["position"] = scenario.stations[2].position_m
            assert service.request("POST", "/v1/stations", json=added).is_success
            login = basic_authorization("you", "POSTEDS3cret")

            def log_in():
                link = socket.create_connection(("127.0.0.1", port))
                head = f"POST /P HTTP/1.1\r\nAuthorization: {login}\r\nTransfer-Encoding: chunked"
                link.sendall(f"{head}\r\n\r\n".encode())
                return link if b" 200 " in link.recv(1000) else link.close()

            def push(streams):
                streams[CORRECTIONS] = streams.get(CORRECTIONS, b"") + frame(
                    service_crs("ETRF2000")
                )
                for link in links:
                    link.sendall(streams["PUSHED"])
                if not posted and air.now % 10 == 0:
                    posted.extend(filter(None, [log_in()]))
                for link in posted:
                    link.sendall(b"%X\r\n%b\r\n" % (len(streams["POSTED"]), streams["POSTED"]))

            def settled():
                flowing = all(len(feed.samples[name]) > 20 for name in air.names[:3])
                return flowing and "password" in (service.station("LOCKED").get("reason") or "")

            posted = []
            air.play_until(settled, speed=20, change=push)
            air.wait_until_heard(feed, air.names[:3])
            for name in ("PUSHED", "POSTED"):
                samples = feed.samples[name]
                assert air.lost_and_repeated(samples, air.seconds(samples)[0]) == ([], 0)
            assert not feed.samples["LOCKED"]
            wait_for(lambda: "ETRF2000" in json.dumps(service.get("/v1/processes")))
            replies = json.dumps([service.get("/v1/stations"), service.get("/v1/processes")])
            for link in links + posted:
                link.close()
    assert "LOCKED: a receiver at 127.0.0.1 gave a wrong user or password" in service.log
    assert "S3cret" in PROXY_PASSWORD and "S3cret" not in service.log + replies
    assert f"CONNECT 127.0.0.1:{air.caster.port}" in proxy_log.read_text()


def test_init_keeps_the_way_to_the_caster_and_none_of_its_passwords(tmp_path):
    made, real = Certificates(tmp_path / "tls"), data_path("live/stromlo/STR1.rtcm3").read_bytes()
    tls = made.caster_context(demands_certificate=True)
    with (
        tinyproxy(tmp_path) as (proxy, log),
        casting(["STR1"], "CasterS3cret", {"STR1": real[:150_000]}, tls=tls) as url,
    ):
        way = ("--proxy", proxy, "--pin", made.pin, "--cert-file", "tls/cert.pem")
        result = run_cli("init", url, *way, "--key-file", "tls/key.pem", cwd=tmp_path)
        assert "export NTRIP_PROXY_PASSWORD" in result.stdout, result.stderr
        assert "S3cret" not in result.stdout + (tmp_path / "groundshift.toml").read_text()
        before = log.read_text().count("CONNECT 127")
        passwords = without_proxies(
            NTRIP_PASSWORD="CasterS3cret", NTRIP_PROXY_PASSWORD=PROXY_PASSWORD
        )
        checked = run_cli("check", "--seconds", 2, cwd=tmp_path, env=passwords)
        assert "ok     STR1" in checked.stdout, checked.stdout
        assert log.read_text().count("CONNECT 127") > before


def test_check_listens_for_pushed_streams_unless_the_port_is_taken(tmp_path):
    port, path = free_port(), tmp_path / "a.toml"
    stations = [f'[[stations]]\nid = "{name}"\nurl = "push://:s3cret@/{name}"' for name in "AB"]
    path.write_text("\n".join([f"date = 2018-07-14\n[push]\nport = {port}", *stations]))

    async def check():
        checking = asyncio.create_task(check_streams(load_config(path), 1, lambda share: None))
        await asyncio.sleep(0)
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        data = data_path("live/stromlo/STR1.rtcm3").read_bytes()[:150_000]
        writer.write(b"SOURCE s3cret A\r\n\r\n" + data)
        report = await checking
        writer.close()
        return [(stream["checked"], stream["problem"]) for stream in report["streams"]]

    assert asyncio.run(check()) == [(True, None), (True, "no receiver has connected yet")]
    with socket.create_server(("127.0.0.1", port)):
        assert asyncio.run(check()) == [(False, None)] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[stations]]\nid = "A"\nurl = "push://:s3cret@/A"', "set `port` under [push]"),
        (
            '[push]\nport = 1\n[[stations]]\nid = "A"\nurl = "push://:s3cret@/A"\n'
            '[[ephemerides]]\nurl = "push://:s3cret2@/A"',
            "two different logins",
        ),
        ('[ntrip]\nproxy = "socks5://me:s3cret@host:1"', "ntrip.proxy: only http://"),
        ('[[ntrip.casters]]\nhost = "ntrip://me:s3cret@host"', '"host:port"'),
        ('[[ntrip.casters]]\nhost = "a"\npin_sha256 = "AB:CD"', "64 hexadecimal digits"),
        ('[[ntrip.casters]]\nhost = "a"\nkey_file = "a.toml"', "needs its cert_file"),
        ('[[ntrip.casters]]\nhost = "a"\nca_file = "a.toml"', "must be PEM"),
        ('[push]\ncert_file = "a.toml"\nkey_password = "s3cret"', "must be in PEM"),
        ('[[ntrip.casters]]\nhost = "a"\n[[ntrip.casters]]\nhost = "A"', "listed twice"),
    ],
)
def test_a_bad_way_to_a_stream_is_refused_with_its_fix(tmp_path, text, words):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "a.toml")
    assert words in str(caught.value)
    assert "s3cret" not in str(caught.value)
