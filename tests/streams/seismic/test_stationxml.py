import io

import obspy
import pytest
from obspy.io.stationxml.core import validate_stationxml

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc
from groundshift_streams.seismic.stationxml import (
    Channel,
    Station,
    read_stationxml,
    write_stationxml,
)

HOSTILE = "<img src=x onerror=alert(1)>&]]>東京"
START_NS = parse_utc("2020-01-01")
CHANNEL = Channel("00", "LYE", 1.0, 1e6, 90.0, 0.0, "east", START_NS)
STATION = Station("XX", "0550", HOSTILE, 141.5, 38.3, 120.25, (CHANNEL,))
WRITTEN = b"".join(write_stationxml([STATION], START_NS))


def read(tmp_path, content):
    path = tmp_path / "stations.xml"
    path.write_bytes(content)
    return read_stationxml(path)


def test_what_is_written_is_valid_and_keeps_names_as_text(tmp_path):
    assert validate_stationxml(io.BytesIO(WRITTEN)) == (True, ())
    assert obspy.read_inventory(io.BytesIO(WRITTEN))[0][0].site.name == HOSTILE
    assert read(tmp_path, WRITTEN) == [STATION]


def test_obspys_example_reads_as_obspy_reads_it(tmp_path):
    inventory, content = obspy.read_inventory(), io.BytesIO()
    inventory.write(content, "STATIONXML")
    stations = read(tmp_path, content.getvalue())
    assert [(s.network, s.code, s.longitude_deg, len(s.channels)) for s in stations] == [
        (network.code, s.code, s.longitude, len(s)) for network in inventory for s in network
    ]
    # Seismometers measure velocity, which must never pass for a length.
    assert {channel.counts_per_m for s in stations for channel in s.channels} == {None}


def test_other_units_encodings_and_open_ends(tmp_path):
    text = WRITTEN.decode().replace(">m<", ">MM<").replace("utf-8", "utf-16")
    text = text.replace("startDate=", 'endDate="2599-12-31T23:59:59" startDate=')
    ((channel,),) = (station.channels for station in read(tmp_path, text.encode("utf-16")))
    assert (channel.counts_per_m, channel.start_ns, channel.end_ns) == (1e9, START_NS, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WRITTEN[:200], "not readable as XML"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not readable as XML"),
        (b"<quakeml/>", "not FDSN StationXML"),
        (WRITTEN.replace(b"38.3", b"141.5"), "station 0550: its latitude"),
        (WRITTEN.replace(b"38.3", b"38,3"), "station 0550: Latitude is '38,3'"),
    ],
    ids=range(5),
)
def test_bad_files_are_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"stations\.xml: .*{cause}"):
        read(tmp_path, content)
