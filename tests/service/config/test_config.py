import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from redis.connection import parse_url as parse_redis_url

from groundshift.config.reading import load_config, stream_names
from groundshift.config.roster import merge
from groundshift.config.schema import Config, StationConfig
from groundshift.config.setups import ModelFiles, setup_digest
from groundshift.engine.solutions import Method
from groundshift.store.connection import connect
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.ntrip.urls import parse_url
from tests.support.data import POSITIONS_M, data_path

STATION = '[[stations]]\nid = "A"\nurl = "ntrip://user:secret@caster.example.org/A"\n'


def load(folder, text, encoding="utf-8"):
    (folder / "groundshift.toml").write_bytes(text.encode(encoding))
    return load_config(folder / "groundshift.toml")


def refusal(folder, text):
    with pytest.raises(InputError) as error:
        load(folder, text)
    assert "secret" not in str(error.value)
    return str(error.value)


def test_version_1_still_reads(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "p@ss#%41/")
    (tmp_path / "stations.csv").write_text(
        "Site;URL;lat;lon;height\n0550;tcp://192.0.2.7:28001;0,0;90,0;157,5\n"
        "0551;ntrip://user:${PASSWORD}@caster.example.org/B;38,5;141,5;\n"
    )
    shutil.copy(Path(__file__).with_name("config-v1.toml"), tmp_path)
    config = load_config(tmp_path / "config-v1.toml")
    aira, exact, rough = config.stations
    assert config.method_ids == (Method.TPP, Method.PPP)
    assert (config.data_dir, config.archive_dir) == (tmp_path / "data", tmp_path / "archive")
    assert stream_names(config) == ["BCEP00BKG0", "igs"]
    assert aira.epoch_ns == parse_utc("2020-01-01")
    assert (exact.id, rough.id, rough.position, exact.rough_position) == (
        "0550",
        "0551",
        None,
        None,
    )
    assert exact.position == pytest.approx((0, 6378137 + 157.5, 0), abs=1e-3)
    for station in (aira, rough):
        assert parse_url(station.url.get_secret_value()).password == "p@ss#%41/"
    assert parse_redis_url(config.redis.url.get_secret_value())["password"] == "p@ss#%41/"
    assert "p@ss" not in repr(config)
    assert "p%40ss" not in repr(config)


def test_all_errors_come_at_once_each_with_its_key_and_fix(tmp_path):
    (tmp_path / "stations.csv").write_text("station,url\nb,tcp://192.0.2.7:1\nC,\n")
    message = refusal(
        tmp_path,
        """
        version = 2
        methods = ["rtk"]
        stations_file = "stations.csv"
        [api]
        host = "0.0.0.0"
        [redis]
        uri = "redis://:secret@host"
        [models]
        antex = "absent.atx"
        data_dir = "data"
        [[corrections]]
        url = "ntrip://user:${NOT_SET_ANYWHERE}@host/SSR"
        [[stations]]
        id = 550
        url = "ftp://user:secret@host/A"
        position = [130.6, 31.8, 314]
        [[stations]]
        id = "B"
        url = "ntrip://user:secret@host"
        velocity = [20, 3, 1]
        [[stations]]
        id = "<img src=x onerror=alert(1)>"
        position = [1, 2]
        """,
    )
    expected = {
        "version": "upgrade",
        "methods[1]": "'tpp', 'variometric', 'ppp' or 'network'",
        "api": "open_reading",
        "redis.uri": "did you mean url?",
        "models.antex": "no such file",
        "models.data_dir": "move it above",
        "corrections[1].url": "NOT_SET_ANYWHERE is not set",
        "stations[1].id": "in quotes",
        "stations[1].url": "ntrip://",
        "stations[1].position": "ECEF",
        "stations[2].url": "add the mountpoint",
        "stations[2].velocity": "not millimetres",
        "stations[3].id": "letters, digits",
        "stations[3].url": "is missing",
        "stations[3].position": "three numbers",
        "stations.csv, line 3": "url: is missing",
        "stations:": "listed twice",
    }
    lines = [line.strip() for line in message.splitlines()[1:]]
    assert len(lines) == len(expected), message
    for key, fix in expected.items():
        assert any(line.startswith(key) and fix in line for line in lines), (key, message)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("url = \u201cntrip://user:secret@host/A\u201d", "straight quotes"),
        ('data_dir = "C:\\users\\data"', "single quotes"),
        ("[engine]\nelevation_mask_deg = 7,5", "decimal point"),
        ("[[stations]]\nid = 0550", '"quotes"'),
        ('[stations]\nid = "A"', "[[heading]]"),
        ('[[api.tokens]]\ntoken = "secret"', "at least 16"),
        ('[redis]\nsentinels = "host:26379"', "name the master"),
        ('[redis]\nurl = "redis://:secret@host:99999"', "port"),
        ('[redis]\nurl = "redis://host?pasword=secret"', "it takes db, username"),
        ('[redis]\nurl = "redis://host?db=one"', "it takes db, username"),
        ('[redis]\nurl = "redis://host?ssl_ca_certs=ca.pem"', "with rediss://"),
        ('[redis]\nurl = "redis://host?sentinel_password=secret"', "list the sentinels"),
        ('[redis]\nurl = "redis://host?sentinel_username=me"', "add its sentinel_password"),
        ('[redis]\nurl = "redis://master:6379"\nsentinels = "host:26379"', "name the master"),
        ('[redis]\nurl = "redis://master"\nsentinels = "host:99999"', "port from 1"),
        ('[seedlink]\nlocations = { tpp = "10" }', "tpp and variometric have one code"),
        ('methods = ["ppp", "tpp"]\nseedlink.locations.ppp = "00"', "ppp and tpp have one code"),
        (STATION + "velocity = [0.01, 0, 0]", "epoch"),
        (STATION + STATION.replace('"A"', '"B"') + 'code = "a"', "would both be A"),
        ("\n", "is empty"),
        ('date = "22/05/2026"', "like 2026-05-22"),
    ],
)
def test_a_slip_of_the_pen_gets_its_fix(tmp_path, text, fix):
    assert fix in refusal(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = 'methods = ["ppp"]\n' + STATION.replace('"A"', '"Zürich"')
    saved = text.replace("methods", "Methods").replace("ppp", "PPP").replace("\n", "\r\n")
    assert load(tmp_path, saved, encoding) == load(tmp_path, text)


def test_a_name_is_the_same_with_its_accent_as_a_character_apart(tmp_path):
    assert load(tmp_path, STATION.replace('"A"', '"Zu\u0308rich"')).stations[0].id == "Z\u00fcrich"


def test_a_redis_password_may_be_typed_as_it_is(tmp_path):
    url = load(tmp_path, '[redis]\nurl = "redis://:p@ss#1%/x@host:6380/2"').redis.url
    address = parse_redis_url(url.get_secret_value())
    assert (address["password"], address["port"], address["db"]) == ("p@ss#1%/x", 6380, 2)


@pytest.mark.parametrize("sentinels", [[], ["host:26379"]])
def test_every_redis_option_that_is_accepted_makes_a_connection(sentinels):
    url = "rediss://Master?db=1&username=me&password=x&ssl_cert_reqs=none&ssl_check_hostname=false"
    url += "&ssl_ca_certs=a&ssl_certfile=b&ssl_keyfile=c"
    url += "&sentinel_username=you&sentinel_password=y" * len(sentinels)
    redis = Config.model_validate({"redis": {"url": url, "sentinels": sentinels}}).redis
    client = connect(redis.url.get_secret_value(), redis.sentinel_addresses)
    connection = client.connection_pool.make_connection()
    assert (connection.db, connection.password, connection.ca_certs) == (1, "x", "a")


def test_a_method_may_take_the_location_of_one_that_does_not_run(tmp_path):
    config = load(tmp_path, 'methods = ["ppp"]\nseedlink.locations.ppp = "00"')
    assert config.seedlink.locations == {"ppp": "00"}


def test_hostile_names_in_a_stations_file_are_refused_by_line(tmp_path):
    names = ("<img src=x onerror=alert(1)>", "=1+1")
    lines = ["station,url", *(f"{name},tcp://127.0.0.1:1" for name in names)]
    (tmp_path / "stations.csv").write_text("\n".join(lines))
    message = refusal(tmp_path, 'stations_file = "stations.csv"')
    for line in (2, 3):
        assert f"stations.csv, line {line}: id: use 1 to 64 letters, digits" in message


VALUES = st.sampled_from(
    [
        "1",
        "-1e999",
        "nan",
        '""',
        '"x"',
        '"\\u0000"',
        "[]",
        "[[1]]",
        "{}",
        "[{id=1}]",
        "true",
        "12:00:00",
    ]
)


@given(st.data())
def test_any_value_under_any_key_is_read_or_refused(tmp_path_factory, data):
    lines = Path(__file__).with_name("config-v1.toml").read_text().splitlines()
    for at in data.draw(st.lists(st.integers(0, len(lines) - 1), min_size=10, max_size=30)):
        if " = " in lines[at]:
            lines[at] = f"{lines[at].partition(' = ')[0]} = {data.draw(VALUES)}"
    assert "cannot be used" in refusal(tmp_path_factory.getbasetemp(), "\n".join(lines))


def test_a_station_from_the_api_gets_no_environment_variable(monkeypatch):
    monkeypatch.setenv("PASSWORD", "secret")
    config = Config.model_validate({"api": {"allowed_casters": ["host:2101"]}})
    changes = {
        "A": b'{"id": "A", "url": "ntrip://user:${PASSWORD}@host/A"}',
        "B": b'{"id": "B", "url": "ntrip://host:2102/B"}',
    }
    stations, (ignored,) = merge(config, changes)
    assert [each.url.get_secret_value() for each in stations.values()] == [
        "ntrip://user:${PASSWORD}@host/A"
    ]
    assert "allowed_casters" in ignored


def test_state_is_kept_for_another_caster_but_not_for_another_monument():
    def digest(url, **fields):
        return setup_digest(StationConfig(id="A", url=url, **fields))

    assert digest("ntrip://one/A") == digest("ntrips://user:password@two/A")
    assert digest("ntrip://one/A") != digest("ntrip://one/B")
    assert digest("ntrip://one/A") != digest("ntrip://one/A", position=POSITIONS_M["aira"])


def test_model_files_give_a_station_its_position_and_loading():
    files = {
        "sinex": data_path("models/IGS0OPSSNX_20231660000_01D_01D_CRD.SNX.gz"),
        "blq": data_path("models/OceanLoading.blq.gz"),
    }
    models = ModelFiles(Config.model_validate({"models": files}))

    def setup(name, **fields):
        return models.station_setup(StationConfig(id=name, url="tcp://192.0.2.7:1", **fields))

    for name in ("tlse", "TLSE00FRA0"):
        assert setup(name).position_m == pytest.approx(POSITIONS_M["tlse"], abs=0.1)
        assert setup(name).ocean_loading.station.upper() == "TLSE"
    assert setup("TLSE", position=POSITIONS_M["esbc"]).position_m == POSITIONS_M["esbc"]
    assert (setup("TLSE-2").position_m, setup("TLSE-2").ocean_loading) == (None, None)


def test_the_tables_antenna_heights_and_velocities_reach_the_engine(tmp_path, caplog):
    text = data_path("faults/tables/stations_antheight.csv").read_text()
    undated = text.splitlines()[1].replace("A,", "B,").replace("2015.0", "").replace("1.053", "")
    (tmp_path / "stations.csv").write_text(text + undated)
    (tmp_path / "groundshift.toml").write_text('stations_file = "stations.csv"')
    config = load_config(tmp_path / "groundshift.toml")
    first, second = map(ModelFiles(config).station_setup, config.stations)
    assert (first.antenna_offset_m, first.velocity_m_yr) == ((0, 0, 1.053), (-0.01, 0.02, 0.01))
    assert first.position_epoch_ns == parse_utc("2015-01-01")
    assert (second.antenna_offset_m, second.velocity_m_yr) == ((0, 0, 0), None)
    assert "line 3: the velocity is not used" in caplog.text
