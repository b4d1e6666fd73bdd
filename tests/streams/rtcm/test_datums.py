import pytest

from groundshift_streams.rtcm.datums import Datum
from groundshift_streams.rtcm.framing import split_frames
from tests.streams.rtcm.recordings import CORRECTIONS, recording
from tests.streams.rtcm.support import counted, pack, service_crs, with_datum_bit
from tests.support.data import data_path


def heard(payloads):
    datum = Datum()
    for payload in payloads:
        datum.hear(payload)
    return datum


@pytest.mark.parametrize("name", sorted(CORRECTIONS.keys() - {"ephemerides"}))
def test_the_datum_bit_of_each_kind_of_stream(name):
    payloads = split_frames(recording(f"corrections/{name}")[0])[:300]
    assert heard(payloads).regional is None
    assert heard(map(with_datum_bit, payloads)).regional == "a regional datum"


def test_the_igs_names_its_frame_and_a_name_outweighs_the_bit():
    datum = heard(map(with_datum_bit, split_frames(data_path("live/aira/ssr.rtcm3").read_bytes())))
    assert (datum.name, datum.regional) == ("IGS20", None)


def transformation(source, target):
    return pack((12, 1301), *counted(source), *counted(target), (400, 0))


@pytest.mark.parametrize(
    ("payloads", "regional"),
    [
        ([service_crs("ETRF2000")], "ETRF2000"),
        ([service_crs("ITRF2020")], None),
        ([service_crs("")], None),
        ([service_crs("ETRF2000")[:4]], None),
        ([pack((12, 1302), *counted("GDA2020"), (9, 7))], "GDA2020"),
        ([transformation("ITRF2020", "ETRF2000"), service_crs("ETRF2000")], None),
        ([transformation("NAD83", "ITRF2020")], "NAD83"),
    ],
)
def test_named_frames(payloads, regional):
    assert heard(payloads).regional == regional
