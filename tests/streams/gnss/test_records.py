from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift_streams.errors import InputError
from groundshift_streams.gnss import timescales
from groundshift_streams.gnss.satellites import GLONASS, parse_satellite, satellite_name
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL, frequency_hz, signal_code, signal_name
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S, format_utc, parse_utc

milliseconds = st.integers(0, 2 * 10**12).map(lambda count: count * 10**6)


def test_gps_time_was_15_s_ahead_at_the_tohoku_earthquake():
    assert parse_utc("2011-03-11T05:46:24Z") == timescales.from_gps_calendar(2011, 3, 11, 5, 46, 39)


def test_a_leap_second_has_a_name_of_its_own():
    last_ns = parse_utc("2016-12-31T23:59:59Z")
    names = [format_utc(last_ns + step * SECOND_NS) for step in range(3)]
    assert names == ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    assert [parse_utc(name) - last_ns for name in names] == [0, SECOND_NS, 2 * SECOND_NS]


@pytest.mark.parametrize(
    "text",
    [
        "2026-05-22 14:30:00",
        "2026-05-22t14:30z",
        "2026-05-22T23:30:00+09:00",
        " 2026-05-22 14:30 UTC",
    ],
)
def test_times_as_people_write_them(text):
    assert timescales.to_datetime(parse_utc(text)) == datetime(2026, 5, 22, 14, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "text", ["", "yesterday", "22/05/2026", "9999-01-01", "0001-01-01T00:00+09:00"]
)
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError):
        parse_utc(text)


@given(milliseconds)
def test_times_survive_being_written(time_ns):
    assert parse_utc(format_utc(time_ns)) == time_ns


@given(milliseconds, st.integers(-WEEK_S // 2 + 1, WEEK_S // 2 - 1))
def test_a_time_of_week_finds_its_week(time_ns, away_s):
    week_ns = WEEK_S * SECOND_NS
    reference_ns = time_ns + away_s * SECOND_NS
    assert timescales.nearest_in_period(time_ns % week_ns, week_ns, reference_ns) == time_ns


def test_satellite_and_signal_names():
    assert [satellite_name(parse_satellite(name)) for name in ("G 5", " 12", "C63")] == [
        "G05",
        "G12",
        "C63",
    ]
    assert [parse_satellite(name) for name in ("S20", "G00", "G99", "Gxx", "")] == [None] * 5
    assert signal_name(signal_code("7Q")) == "7Q" and signal_code("0A") == 0


def test_a_glonass_channel_is_never_assumed():
    assert frequency_hz(GLONASS, signal_code("1C"), -7) == 1598.0625e6
    assert str(frequency_hz(GLONASS, signal_code("2P"), UNKNOWN_CHANNEL)) == "nan"
