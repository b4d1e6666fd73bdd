"""The short captures, each with a reference within half a week of its data."""

from groundshift_streams.gnss.timescales import parse_utc
from tests.support.data import data_path

_ANY_WEDNESDAY = "2022-01-05"

RECEIVERS = {
    "glonass_day_rollover": "2017-07-28",
    "hemisphere": _ANY_WEDNESDAY,
    "javad": _ANY_WEDNESDAY,
    "legacy_msm_switch": "2018-05-23",
    "leica_legacy": "2018-01-02",
    "msm5_split": _ANY_WEDNESDAY,
    "navcom_legacy": "2018-01-06",
    "novatel": "2022-12-13",
    "septentrio": "2018-01-02",
    "topcon_legacy": _ANY_WEDNESDAY,
    "trimble_bd970": "2017-12-29",
    "trimble_netr9_2012": "2012-10-13",
    "ublox": _ANY_WEDNESDAY,
}
CORRECTIONS = {
    "ephemerides": "2018-08-03",
    "four_systems_biases_vtec": "2022-01-03",
    "galileo_has": "2023-08-17",
    "igs_ssr_4076": _ANY_WEDNESDAY,
    "madoca_high_rate_clock": "2020-12-31",
    "separate_orbit_clock": "2022-01-07",
}


def recording(name):
    """Bytes and reference of, for instance, `receivers/javad`."""
    day = (RECEIVERS | CORRECTIONS)[name.split("/")[1]]
    return data_path(f"rtcm/{name}.rtcm3").read_bytes(), parse_utc(f"{day}T15:00:00")
