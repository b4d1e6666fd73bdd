"""StationXML with a history, written by ObsPy, against data from one part of it."""

import numpy as np
import obspy
import pytest
from obspy.core import inventory

from groundshift.offline.recordings import read_recording
from groundshift_streams.errors import InputError

START = obspy.UTCDateTime("2020-06-01")
YEAR_S = 365 * 86_400
ANGLES = {"E": (90, 0), "N": (0, 0), "Z": (0, -90), "1": (90, 0), "2": (0, 0)}


def dates(span_s):
    start, end = (None if each is None else START + each for each in span_s)
    return {"start_date": start, "end_date": end}


def channels(span_s, gain=1e6, longitude=140, components="ENZ", **keys):
    sensitivity = inventory.InstrumentSensitivity(gain, 0.1, "m", "count")
    keys |= {"response": inventory.Response(instrument_sensitivity=sensitivity), **dates(span_s)}
    return [
        inventory.Channel(f"LY{each}", "", 38, longitude, 0, 0, *ANGLES[each], **keys)
        for each in components
    ]


def station(span_s, longitude, its_channels=()):
    return inventory.Station("A", 38, longitude, 0, list(its_channels), **dates(span_s))


def read(folder, stations, components="ENZ", table=False):
    listing, data = folder / "stations.xml", folder / "data"
    inventory.Inventory([inventory.Network("XX", stations)]).write(str(listing), "STATIONXML")
    if table:
        rows = (f"{START + second},a,0,0,0\n" for second in range(10))
        data.write_text("time,station,east_m,north_m,up_m\n" + "".join(rows))
    else:
        header, counts = {"network": "XX", "station": "A", "starttime": START}, [1000] * 10
        obspy.Stream(
            obspy.Trace(np.array(counts, np.int32), header | {"channel": f"LY{each}"})
            for each in components
        ).write(data, "MSEED")
    return read_recording([data], listing)


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_the_position_is_that_of_the_datas_time(tmp_path, table, order):
    spans_s = {139: (None, -YEAR_S), 140: (-YEAR_S, YEAR_S), 141: (YEAR_S, None)}
    epochs = [station(span, east, channels(span, longitude=east)) for east, span in spans_s.items()]
    one = station((None, None), 141, [each for epoch in epochs for each in epoch][::order])
    for stations in (epochs[::order], [one]):
        recording = read(tmp_path, stations, table=table)
        assert (recording.places, recording.warnings) == ({"A": (140, 38)}, ())


def test_data_outside_every_epoch_are_named(tmp_path):
    late = [station((YEAR_S, 2 * YEAR_S), 140, channels((YEAR_S, 2 * YEAR_S)))]
    late.append(station((2 * YEAR_S, None), 141))
    recording = read(tmp_path, late, table=True)
    assert recording.places == {"A": (140, 38)}
    assert "no epoch at 2020-06-01T00:00:05Z" in recording.warnings[0]
    with pytest.raises(InputError, match="at the time of the data"):
        read(tmp_path, late)


def test_each_sample_has_the_gain_of_its_time(tmp_path):
    epochs = channels((5, 7), gain=1e5) + channels((None, 5)) + channels((9, None), gain=1e4)
    recording = read(tmp_path, [station((None, None), 140, epochs)])
    assert recording.samples["displacement_m"][:, 0] == pytest.approx(
        [0.001] * 5 + [0.01] * 3 + [0.1]
    )
    assert "1 samples are skipped" in recording.warnings[0]


@pytest.mark.parametrize(
    "mark", [{"types": ["HEALTH"]}, {"description": "one-sigma error of displacement east, tpp"}]
)
def test_errors_are_not_taken_for_turned_horizontals(tmp_path, mark):
    def listed(**keys):
        ever = (None, None)
        found = channels(ever, components="Z") + channels(ever, components="12", **keys)
        return [station(ever, 140, found)]

    assert len(read(tmp_path, listed(), "12Z").samples) == 10
    with pytest.raises(InputError, match="no three of its channels"):
        read(tmp_path, listed(**mark), "12Z")
