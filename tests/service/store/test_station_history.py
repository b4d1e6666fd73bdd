"""From a stream's messages, through the worker's report, to epochs and their file."""

import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from groundshift.config.schema import StationConfig
from groundshift.roles.worker.installation import InstallationLog
from groundshift.store.station_history import FILE_NAME, MOST_EPOCHS_A_DAY, HistoryFile, advanced
from groundshift.store.status import StationStatus
from groundshift_streams.gnss.stations import StationEquipment, StationPosition
from groundshift_streams.gnss.timescales import SECOND_NS, format_utc
from tests.support.data import POSITIONS_M
from tests.support.service import START_NS

OLD = StationEquipment("TRM59800.00     SCIS", "5112", "TRIMBLE ALLOY", "6.10", "77")
HERE_M = POSITIONS_M["aira"]
MIDNIGHT_S = -(14 * 3600 + 30 * 60)
SAMPLE = Path(__file__).with_name("station-history-v1.jsonl")


def moved(by_m):
    return HERE_M[0] + by_m, *HERE_M[1:]


class Site:
    def __init__(self):
        self.history, self.second = (), 0
        self.place = {"longitude": 130.6, "latitude": 31.8, "height_m": 300.0}
        self.restart()

    def restart(self, **keys):
        self.config = StationConfig(id="A", url="tcp://127.0.0.1:2101", **keys)
        self.log, self.first, self.antenna = InstallationLog(), self.second + 1, None

    def hear(self, message):
        self.log.hear(message, START_NS + self.second * SECOND_NS)
        self.antenna = getattr(message, "antenna", self.antenna)

    def run(self, seconds, interval_s=1.0, **place):
        """Reporting every ten seconds, as a large network does."""
        self.place |= place
        for _ in range(seconds // 10):
            self.second += 10
            first_ns, now_ns = (START_NS + each * SECOND_NS for each in (self.first, self.second))
            fitted, since_ns = self.log.describe(
                self.config, ("tpp",), interval_s, (first_ns, now_ns)
            )
            status = StationStatus(id="A", state="ok", antenna=self.antenna, **self.place)
            status.installation, status.installation_since = fitted, format_utc(since_ns)
            status.last_sample = format_utc(now_ns)
            self.history = advanced(self.history, status, now_ns)

    @property
    def starts(self):
        return [(epoch.start_ns - START_NS) // SECOND_NS for epoch in self.history]


@pytest.fixture
def site():
    site = Site()
    site.run(20)
    site.hear(OLD)
    site.hear(StationPosition(HERE_M, 0.05))
    site.run(980, position_source="estimated", position_sigma_m=0.05)
    return site


def test_what_is_learnt_or_only_restarted_begins_no_epoch(site):
    (settled,) = site.history
    assert (settled.antenna, settled.installation.firmware) == (OLD.antenna, "6.10")
    assert (settled.place.sigma_m, settled.installation.interval_s) == (0.05, 1.0)
    site.restart()
    site.run(20, interval_s=2.0, position_source="code", position_sigma_m=None, height_m=320.0)
    site.hear(StationEquipment("trm59800.00"))
    site.hear(StationPosition(moved(0.02)))
    site.run(400, position_source="estimated", position_sigma_m=0.1, height_m=300.4)
    site.run(200, interval_s=2.0)  # a poor link
    site.run(400)
    assert site.history == (settled,)
    assert site.starts == [MIDNIGHT_S]


@pytest.mark.parametrize(
    "message",
    [
        StationEquipment("LEIAR25.R4      LEIT"),
        StationEquipment("TRM59800.00     NONE"),
        StationEquipment(OLD.antenna, "5113"),
        StationEquipment(OLD.antenna, "5112", "SEPT POLARX5", "5.5", "1"),
        StationEquipment(OLD.antenna, "5112", OLD.receiver, "6.20", "77"),
        StationPosition(HERE_M, 0.15),
        StationPosition(moved(0.3), 0.05),
    ],
)
@pytest.mark.parametrize("while_off", [False, True])
def test_a_change_begins_one_epoch_at_its_time(site, message, while_off):
    before = site.history[0]
    if while_off:
        site.restart()
        site.run(20)
    site.hear(message)
    site.run(600)
    assert site.starts == [MIDNIGHT_S, 1001]
    assert site.history[0] == before


def test_the_configuration_and_the_rate_begin_epochs_too(site):
    site.restart(position=HERE_M)  # only states what was estimated
    site.run(100, position_source="configured")
    site.restart(position=moved(0.01))
    site.run(100)
    site.restart(position=moved(0.01), antenna_height_m=1.0)
    site.run(400)
    site.run(400, interval_s=0.2)
    assert site.starts == [MIDNIGHT_S, 1101, 1201, 1610]
    assert [epoch.installation.interval_s for epoch in site.history[2:]] == [1.0, 0.2]


def test_a_new_monument_is_seen_in_the_estimate_alone(site):
    site.run(20, height_m=305.0)
    assert [epoch.place.height_m for epoch in site.history] == [300.0, 305.0]


def test_a_wandering_position_and_a_flapping_name_are_bounded(site):
    for step in range(100):
        site.hear(StationPosition(moved(step % 7 + 1), 0.05))
        site.run(10)
    assert len(site.history) == 1
    for step in range(100):
        site.hear(StationEquipment(f"NAME{step % 2}"))
        site.run(10)
    assert len(site.history) <= MOST_EPOCHS_A_DAY + 1
    site.hear(StationEquipment("FINAL"))
    site.second += 86_400
    site.run(10)
    assert site.history[-1].antenna == "FINAL"


def test_an_older_recording_only_moves_the_first_start(site):
    site.hear(StationEquipment("OTHER"))
    site.run(10)
    site.second = -86_400
    site.restart()
    site.hear(StationEquipment("THIRD"))
    site.run(100)
    assert site.starts == [MIDNIGHT_S - 86_400, 1001]
    assert [epoch.antenna for epoch in site.history] == [OLD.antenna, "OTHER"]


def test_version_1_opens(tmp_path):
    shutil.copy(SAMPLE, tmp_path / FILE_NAME)
    first, second = HistoryFile(tmp_path).read()["AIRA"]
    assert (first.antenna, first.place.height_m, first.installation.firmware) == (
        *(OLD.antenna, 314.64, "6.10"),
    )
    assert (second.start, second.installation.methods) == ("2026-06-01T03:10:07Z", ("tpp", "ppp"))


def test_a_reader_follows_the_file_past_damage_later_versions_and_a_restore(tmp_path):
    path, writer, reader = tmp_path / FILE_NAME, HistoryFile(tmp_path), HistoryFile(tmp_path)
    assert reader.read() == {}
    lines = SAMPLE.read_bytes().splitlines(keepends=True)
    later = lines[0].replace(b'"version":1', b'"version":2')
    path.write_bytes(b"\xff\0\n" + lines[2] + later + lines[1][:100])
    (second,) = writer.read()["AIRA"]
    assert reader.read() == {"AIRA": (second,)}
    longer = {"AIRA": (second, replace(second, start="2026-07-01T00:00:00Z")), "東\n": (second,)}
    writer.write(longer)
    assert reader.read() == writer.read() == longer
    size = path.stat().st_size
    writer.write(longer)
    assert path.stat().st_size == size
    path.write_bytes(lines[1].rstrip())
    assert [epoch.antenna for epoch in reader.read()["AIRA"]] == [OLD.antenna]
