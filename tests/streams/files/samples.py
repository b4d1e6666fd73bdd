"""Small made-up files of each format, and a way to read any of them."""

import io
import tarfile
import zipfile

import numpy as np

from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.clocks import read_clocks
from groundshift_streams.files.kinds import Kind, identify
from groundshift_streams.files.navigation import read_navigation
from groundshift_streams.files.observations import read_observations
from groundshift_streams.files.sinex import read_biases, read_coordinates
from groundshift_streams.files.sp3 import read_orbits
from groundshift_streams.gnss.observations import OBSERVATION
from groundshift_streams.gnss.satellites import satellite_name
from groundshift_streams.gnss.signals import signal_name


def labelled(*pairs):
    return "".join(f"{content:60}{label}\n" for content, label in pairs)


def observation_header(*pairs, version="3.04", system="M"):
    first = (f"{version:>9}           OBSERVATION DATA    {system}", "RINEX VERSION / TYPE")
    return labelled(first, *pairs, ("", "END OF HEADER"))


def fields(*values):
    """Observation fields; a pair is a value and its loss-of-lock indicator."""
    pairs = [value if isinstance(value, tuple) else (value, " ") for value in values]
    text = "".join(" " * 16 if v is None else f"{v:14.3f}{lli} " for v, lli in pairs)
    return text.rstrip() + "\n"


def epoch_line(second, count, flag=0):
    return f"> 2020 06 25 00 00{second:11.7f}  {flag}{count:3d}\n"


GPS_TYPES = ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES")
OBSERVATIONS = observation_header(
    ("TEST", "MARKER NAME"), ("Troms\xf8", "COMMENT"), GPS_TYPES
) + "".join(
    epoch_line(second, 2)
    + "G01"
    + fields(2e7 + second, 1.1e8 + second, -100.5, 45.25)
    + "G02"
    + fields(2.1e7 - second, 1.2e8 - second, 200.5, 41.75)
    for second in range(3)
)


def navigation_record(head, values, margin=4):
    numbers = [f"{value:19.12E}".replace("E", "D") for value in values]
    rows = [" " * margin + "".join(numbers[i : i + 4]) for i in range(3, len(numbers), 4)]
    return "\n".join([head + "".join(numbers[:3]), *rows]) + "\n"


def navigation_header(version="3.05"):
    first = (f"{version:>9}           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE")
    return labelled(first, ("", "END OF HEADER"))


def kepler_values(toe_s=345600.0, sources=0.0):
    values = [-1e-5 * (index + 1) for index in range(29)]
    values[3], values[8], values[10], values[11] = 0, 0.01, 5153.7, toe_s
    values[15], values[20], values[24] = 0.96, sources, 0
    return values


GLONASS_VALUES = [1e-5, 1e-12, 0, 1e4, 1, 1e-9, 0, -2e4, 2, 0, -4, 1.2e4, -3, 0, 0]
NAVIGATION = (
    navigation_header()
    + navigation_record("R05 2020 06 25 22 15 00", [*GLONASS_VALUES, 0, 1e9, 15, 0])
    + navigation_record("G01 2020 06 25 00 00 00", kepler_values())
    + navigation_record("G02 2020 06 25 00 00 00", kepler_values())
)

SP3 = """\
#dP2020  6 25  0  0  0.00000000       2 ORBIT IGS14 FIT  XXX
+  120   G01G02G03
%c M  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc
/* The list above claims 120 satellites
*  2020  6 25  0  0  0.00000000
PG02  15000.000001 -21000.500000   1335.250000    -10.500000
PG01      0.000000      0.000000      0.000000     20.000000
PL51   7000.000000      1.000000      1.000000 999999.999999
*  2020  6 25  0 15  0.00000000
PC59-132323.399959-127093.052654-100172.802215 999999.999999
VC59      1.000000      1.000000      1.000000      0.000000
PG01  16000.000000  20000.000000   2000.000000     21.000000
EOF
"""

CLOCKS = labelled(("     3.00           C", "RINEX VERSION / TYPE"), ("", "END OF HEADER")) + (
    "AR ABPO 2020  6 25  0  0  0.000000  1    0.100000000000E-06\n"
    "AS G01  2020  6 25  0  0  0.000000  4   -0.884707516318E-03  0.337986288247E-10\n"
    " 0.100000000000E-11  0.100000000000E-13\n"
    "AS E02  2020  6 25  0  0 30.000000  1    0.142763415563D-03\n"
)

BIASES = """\
%=BIA 1.00 XXX 2020:178:00000 XXX 2020:177:00000 2020:178:00000 A 00000004
+BIAS/SOLUTION
*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____
 OSB  G063 G01           C1C       2020:177:00000 2020:177:86400 ns   -.100000000000000E+02 .1E+00
 OSB  G    G   ABPO00MDG C1C       2020:177:00000 2020:177:86400 ns                  3.0000 0.1
 DSB  G063 G01           C1C  C1W  2020:177:00000 2020:177:86400 ns                  3.0000 0.1
 OSB  G063 G01           L1C       2020:177:00000 0000:000:00000 cyc                 0.5000 0.1
-BIAS/SOLUTION
%=ENDBIA
"""

COORDINATES = (
    "%=SNX 2.02 XXX 20:179:00000 XXX 00:001:00000 20:167:00000 C    12 2 S\n"
    "+SOLUTION/EPOCHS\n"
    " TEST  A    1 P 00:001:00000 11:070:00000 05:001:00000\n"
    " TEST  A    2 P 11:070:00000 20:167:00000 15:001:00000\n"
    "-SOLUTION/EPOCHS\n+SOLUTION/ESTIMATE\n"
    + "".join(
        f"     1 {name}   TEST  A    {solution} 15:001:00000 m    2 {value:21.14e} 1.00000e-03\n"
        for solution in (1, 2)
        for name, value in zip(
            ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ"),
            (3582104.0 + solution, 532590.0, 5232755.0, -0.01, 0.02, 0.03),
            strict=True,
        )
    )
    + "-SOLUTION/ESTIMATE\n%ENDSNX\n"
)

LOADING = (
    "$$ Ocean loading displacement\n  TEST\n$$ TEST, RADI TANG  lon/lat:    8.4568   55.4936 59.5\n"
    + "".join(f"  .0{row}503" + " .00631" * 10 + "\n" for row in (1, 2, 3))
    + "".join(f"  -15{row}.2" + " -124.5" * 10 + "\n" for row in (1, 2, 3))
)


def _antenna(name, *validity):
    return (
        labelled(("", "START OF ANTENNA"), (name, "TYPE / SERIAL NO"), ("   180.0", "DAZI"))
        + labelled(("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN"), *validity)
        + labelled(("   G01", "START OF FREQUENCY"))
        + labelled(("      1.00     -2.00     90.00", "NORTH / EAST / UP"))
        + "   NOAZI    0.00-1000.00    3.00\n"
        + "".join(f"{azimuth:8.1f}    0.00    1.00{azimuth:8.2f}\n" for azimuth in (0, 180, 360))
        + labelled(("   G01", "END OF FREQUENCY"), ("   G01", "START OF FREQ RMS"))
        + labelled(("      0.10      0.10      0.10", "NORTH / EAST / UP"))
        + "   NOAZI    0.10    0.10    0.10\n"
        + labelled(("   G01", "END OF FREQ RMS"), ("", "END OF ANTENNA"))
    )


ANTENNAS = (
    labelled(("     1.4            M", "ANTEX VERSION / SYST"), ("", "END OF HEADER"))
    + _antenna(
        "BLOCK IIA           G01                 G032      1992-079A",
        ("  2008    10    16    23    59   59.9999999", "VALID UNTIL"),
    )
    + _antenna(
        "BLOCK IIF           G01                 G063      2011-036A",
        ("  2011     7    16     0     0    0.0000000", "VALID FROM"),
    )
    + _antenna("TRM59800.00     NONE")
    + _antenna("TRM59800.00     SCIS")
    + _antenna("LEIAR25         NONEG12")
)

SAMPLES = {
    Kind.OBSERVATIONS: OBSERVATIONS,
    Kind.NAVIGATION: NAVIGATION,
    Kind.ORBITS: SP3,
    Kind.CLOCKS: CLOCKS,
    Kind.BIASES: BIASES,
    Kind.COORDINATES: COORDINATES,
    Kind.LOADING: LOADING,
    Kind.ANTENNAS: ANTENNAS,
}


def saved(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode("latin-1") if isinstance(content, str) else content)
    return path


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for index, member in enumerate(members):
            archive.writestr(f"{index}.txt", member)
    return packed.getvalue()


def tarred(*members, names=()):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for index, member in enumerate(members):
            entry = tarfile.TarInfo(names[index] if names else f"{index}.txt")
            entry.size = len(member)
            archive.addfile(entry, io.BytesIO(member))
    return packed.getvalue()


def refuse(warning):
    raise AssertionError(f"unexpected warning: {warning}")


def all_observations(path, warn=refuse, **options):
    """Each row's time, and the rows."""
    batches = list(read_observations(path, warn, **options))
    times_ns = [np.repeat(batch.epochs["time_ns"], batch.epochs["count"]) for batch in batches]
    rows = [batch.observations_of(index) for batch in batches for index in range(len(batch))]
    return np.concatenate([np.zeros(0, int), *times_ns]), np.concatenate(
        [np.zeros(0, OBSERVATION), *rows]
    )


def signal_names(rows):
    return [f"{satellite_name(row['satellite'])} {signal_name(row['signal'])}" for row in rows]


READERS = {
    Kind.OBSERVATIONS: all_observations,
    Kind.NAVIGATION: read_navigation,
    Kind.ORBITS: read_orbits,
    Kind.CLOCKS: read_clocks,
    Kind.BIASES: read_biases,
    Kind.COORDINATES: read_coordinates,
    Kind.LOADING: read_ocean_loading,
    Kind.ANTENNAS: read_antennas,
}


def contents(path, warn=refuse):
    """All that a file holds, as text that can be compared."""
    with np.printoptions(threshold=10**6, floatmode="unique"):
        return repr(READERS[identify(path)](path, warn))
