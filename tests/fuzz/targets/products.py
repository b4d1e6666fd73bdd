"""SP3, CLK, Bias-SINEX, SINEX, ANTEX and BLQ."""

import contextlib

from groundshift_streams.errors import InputError
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.kinds import Kind, identify
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.files.unpacking import ignore
from tests.fuzz.samples import lines_of, shortened
from tests.support.data import data_path

READERS = {
    Kind.ORBITS: read_orbits,
    Kind.CLOCKS: read_clocks,
    Kind.BIASES: read_biases,
    Kind.COORDINATES: read_coordinates,
    Kind.ANTENNAS: read_antennas,
    Kind.LOADING: read_ocean_loading,
}


def _with_blocks(name, *blocks):
    lines = lines_of(data_path(name))
    starts = [n for n, line in enumerate(lines) if line.startswith(blocks)]
    return lines[0] + b"".join(b"".join(lines[n : n + 14]) + b"-" + lines[n][1:] for n in starts)


def seeds():
    for name in ("emr08874.sp3", "gbm18432.sp3.Z", "COD20352.CLK", "COD21925.CLK_05S"):
        yield shortened(data_path(f"rinex/formats/{name}"))
    yield shortened(data_path("rinex/esbc/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz"), 2000)
    yield shortened(data_path("models/igs20_gps.atx.gz"))
    yield shortened(data_path("models/OceanLoading.blq.gz"))
    yield _with_blocks("rinex/ccj2/WUM0MGXRAP_20212100000_01D_01D_ABS.BIA.gz", b"+BIAS/SOL")
    yield _with_blocks("models/IGS0OPSSNX_20231660000_01D_01D_CRD.SNX.gz", b"+SOLUTION/E")


def run(data, scratch):
    scratch.write_bytes(data)
    with contextlib.suppress(InputError):
        if reader := READERS.get(identify(scratch)):
            reader(scratch, ignore)
