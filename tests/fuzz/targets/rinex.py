"""RINEX observations and navigation, Hatanaka, and the compressions around them."""

import contextlib
import gzip

from groundshift_streams.errors import InputError
from groundshift_streams.files.kinds import Kind, identify
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.observations import read_observations
from groundshift_streams.files.unpacking import ignore
from groundshift_streams.gnss.satellites import SATELLITE_COUNT
from groundshift_streams.gnss.signals import SIGNAL_COUNT
from tests.fuzz.samples import shortened
from tests.support.data import data_path


def seeds():
    for path in sorted(data_path("rinex/formats").iterdir()):
        if identify(path) in (Kind.OBSERVATIONS, Kind.NAVIGATION):
            yield shortened(path)
    yield shortened(data_path("rinex/esbc/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"))
    yield gzip.compress(shortened(data_path("rinex/formats/KOSG0010.95O")), mtime=0)
    yield data_path("rinex/formats/usn70440.16o.Z").read_bytes()[:3000]


def run(data, scratch):
    scratch.write_bytes(data)
    with contextlib.suppress(InputError):
        kind = identify(scratch)
        if kind == Kind.NAVIGATION:
            for ephemeris in read_navigation(scratch, ignore):
                assert 0 <= ephemeris.satellite < SATELLITE_COUNT
                assert abs(ephemeris.toe_ns) < 2**63
        elif kind == Kind.OBSERVATIONS:
            for batch in read_observations(scratch, ignore):
                for index in range(len(batch)):
                    signals = batch.observations_of(index)[["satellite", "signal"]].tolist()
                    assert len(set(signals)) == len(signals) == batch.epochs["count"][index]
                    assert all(
                        0 <= a < SATELLITE_COUNT and 0 < b < SIGNAL_COUNT for a, b in signals
                    )
