"""RINEX 2, 3 and 4 navigation files. Field order: RINEX 3.05, tables A6 to A14."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import numpy as np

from groundshift_streams.files.dates import sound_times_ns
from groundshift_streams.files.lines import (
    NOT_A_SATELLITE,
    OTHER_SYSTEM,
    Lines,
    header_length,
    read_blocks,
    rinex_version,
    satellites_named,
)
from groundshift_streams.files.numbers import SPACE
from groundshift_streams.files.unpacking import Warn
from groundshift_streams.gnss.ephemerides import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Navigation,
)
from groundshift_streams.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEM_SIZE
from groundshift_streams.gnss.signals import UNKNOWN_CHANNEL
from groundshift_streams.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GLONASS_AHEAD_OF_UTC_S,
    SECOND_NS,
    WEEK_S,
    leap_seconds,
    nearest_in_period,
)
from groundshift_streams.jit import Array

MAX_EPHEMERIDES: Final = 500_000

_FIELD_WIDTH: Final = 19
# Fields that may not be blank. Writers leave the others so for zero, or for unknown.
_KEPLER_ORBIT: Final = list(range(4, 19))
_GLONASS_ORBIT: Final = [3, 4, 7, 8, 11, 12]
_RINEX_2_SYSTEMS: Final = {b"N": GPS, b"G": GLONASS, b"L": GALILEO, b"E": GALILEO, b"J": QZSS}
_RINEX_4_MESSAGES: Final = (b"LNAV", b"FDMA", b"INAV", b"FNAV", b"D1", b"D2")
_TIME_SYSTEMS: Final = {GLONASS: "UTC", BEIDOU: "BDT"}
_GALILEO_FNAV_BITS: Final = 1 << 1 | 1 << 8  # from E5a; clock for E5a and E1
_GALILEO_E5B_CLOCK_BIT: Final = 1 << 9
# A sound QZSS satellite sets the other two bits, for whichever of L1C/A and L1C/B it does not send.
_QZSS_HEALTH_BITS: Final = 0b101110
# "No accuracy prediction": URA 15 is written as 6,144 m or more; Galileo's as -1, or as its index.
_UNPREDICTED_URA_M: Final = 6144.0
_UNPREDICTED_SISA: Final = (-1.0, 255.0)


def _kepler(satellite: int, toc_ns: int, field: list[float]) -> KeplerEphemeris:
    system = satellite // SYSTEM_SIZE
    behind_s = BEIDOU_BEHIND_GPS_S if system == BEIDOU else 0
    # Writers disagree on the week field's origin and on whose week it is, so toc gives the week.
    toe_ns = nearest_in_period(round(field[11] + behind_s) * SECOND_NS, WEEK_S * SECOND_NS, toc_ns)
    navigation, sources, health = Navigation.LEGACY, int(field[20]), int(field[24])
    if system == GALILEO:
        fnav = sources & _GALILEO_FNAV_BITS and not sources & _GALILEO_E5B_CLOCK_BIT
        navigation = Navigation.FNAV if fnav else Navigation.INAV
    accuracy_m = field[23]
    if accuracy_m >= _UNPREDICTED_URA_M or (system == GALILEO and accuracy_m in _UNPREDICTED_SISA):
        health = -1  # every bit
    return KeplerEphemeris(
        satellite=satellite,
        navigation=navigation,
        iod=int(field[3]) % 1024,
        toe_ns=toe_ns,
        toc_ns=toc_ns,
        clock_s=field[0],
        clock_rate=field[1],
        clock_acceleration_per_s=field[2],
        crs_m=field[4],
        mean_motion_offset_rad_s=field[5],
        mean_anomaly_rad=field[6],
        cuc_rad=field[7],
        eccentricity=field[8],
        cus_rad=field[9],
        sqrt_a_sqrt_m=field[10],
        cic_rad=field[12],
        node_rad=field[13],
        cis_rad=field[14],
        inclination_rad=field[15],
        crc_m=field[16],
        perigee_rad=field[17],
        node_rate_rad_s=field[18],
        inclination_rate_rad_s=field[19],
        group_delays_s=(field[25], field[26] if system in (GALILEO, BEIDOU) else 0.0),
        healthy=not (health & _QZSS_HEALTH_BITS if system == QZSS else health),
    )


def _glonass(satellite: int, toc_ns: int, field: list[float]) -> GlonassEphemeris:
    moscow_s = toc_ns // SECOND_NS - leap_seconds(toc_ns) + GLONASS_AHEAD_OF_UTC_S
    channel = (int(field[10]) + 128) % 256 - 128  # some writers print it unsigned
    return GlonassEphemeris(
        satellite=satellite,
        channel=channel if -7 <= channel <= 6 else UNKNOWN_CHANNEL,
        iod=round(moscow_s % DAY_S / 900),
        toe_ns=toc_ns,
        position_m=(1e3 * field[3], 1e3 * field[7], 1e3 * field[11]),
        velocity_m_s=(1e3 * field[4], 1e3 * field[8], 1e3 * field[12]),
        acceleration_m_s2=(1e3 * field[5], 1e3 * field[9], 1e3 * field[13]),
        clock_s=field[0],
        clock_rate=field[1],
        healthy=not field[6],
    )


class _Reader:
    def __init__(self, lines: Lines, warn: Warn) -> None:
        self._version, first_line = rinex_version(lines)
        self._system = _RINEX_2_SYSTEMS.get(first_line[20:21], OTHER_SYSTEM)
        self._margin = 3 if self._version < 3 else 4
        self._warn = warn

    def read(self, lines: Lines, first_row: int) -> Iterator[Ephemeris]:
        rows = np.arange(first_row, len(lines))
        if lines.unterminated and (len(lines[len(lines) - 1]) - self._margin) % _FIELD_WIDTH:
            rows = rows[:-1]
        rows = rows[lines.ends[rows] > lines.starts[rows]]
        margins = lines.characters(rows, 0, 3)
        opening = margins[:, 0] == ord(">") if self._version >= 4 else (margins > SPACE).any(axis=1)
        firsts = np.flatnonzero(opening)
        sizes = np.diff(firsts, append=len(rows))
        if len(firsts) and not lines.last:
            lines.keep_from(rows[firsts[-1]])
            firsts, sizes = firsts[:-1], sizes[:-1]
        satellites = self._satellites(lines, rows[firsts])
        if self._version >= 4:
            firsts, sizes = firsts + 1, sizes - 1
        # The lines that matter: 3.05 gave GLONASS a fifth, and the others' eighth is not used.
        needed = np.where(satellites // SYSTEM_SIZE == GLONASS, 4, 7)
        short = (satellites >= 0) & (sizes < needed)
        if lines.last and short[-1:].any():
            self._warn(lines.truncated(rows[min(firsts[-1], len(rows) - 1)]))
            satellites[-1] = OTHER_SYSTEM
        short |= self._misshapen(lines, rows, firsts, sizes, satellites)
        for system in np.unique(satellites[(satellites >= 0) & ~short] // SYSTEM_SIZE):
            chosen = (satellites // SYSTEM_SIZE == system) & ~short
            records = rows[firsts[chosen, None] + np.arange(needed[chosen][0])]
            yield from self._ephemerides(lines, system, satellites[chosen], records)

    def _misshapen(
        self, lines: Lines, rows: Array, firsts: Array, sizes: Array, satellites: Array
    ) -> Array:
        """Records that lost or gained a line, whose fields would be read in the wrong places."""
        glonass = satellites // SYSTEM_SIZE == GLONASS
        kepler_sizes = sizes[(satellites >= 0) & ~glonass]
        eighth_is_usual = 2 * np.sum(kepler_sizes >= 8) >= len(kepler_sizes)
        least, most = np.where(glonass, 4, 7 + eighth_is_usual), np.where(glonass, 5, 8)
        if lines.last:
            least[-1:] = 0  # a file may end anywhere
        misshapen: Array = (satellites >= 0) & ((sizes < least) | (sizes > most))
        for index in np.flatnonzero(misshapen):
            own = rows[firsts[index] : firsts[index] + sizes[index]]
            if sizes[index] < least[index] or any(lines[r].strip() for r in own[most[index] :]):
                head = rows[firsts[index] - (self._version >= 4)]
                lines.skip(head, f"the record has {sizes[index]} lines")
            else:
                misshapen[index] = False  # blank lines follow it
        return misshapen

    def _satellites(self, lines: Lines, rows: Array) -> Array:
        if self._version >= 4:
            words = [lines[row].split() for row in rows]
            known = np.array(
                [len(w) > 3 and w[1] == b"EPH" and w[3] in _RINEX_4_MESSAGES for w in words], bool
            )
            satellites = np.full(len(rows), OTHER_SYSTEM)
            satellites[known] = lines.satellites(rows[known], 6)
            return satellites
        if self._version >= 3:
            return lines.satellites(rows, 0)
        names = np.pad(lines.characters(rows, 0, 2), ((0, 0), (1, 0)), constant_values=SPACE)
        satellites = satellites_named(names, self._system)
        for row in rows[satellites == NOT_A_SATELLITE]:
            lines.skip(row, "expected a satellite number")
        return satellites

    def _ephemerides(
        self, lines: Lines, system: int, satellites: Array, records: Array
    ) -> Iterator[Ephemeris]:
        """`records` holds the rows of each record."""
        edges = range(self._margin, self._margin + 5 * _FIELD_WIDTH, _FIELD_WIDTH)
        columns = [(edges[index], edges[index + 1]) for index in range(4)]
        dates = (2, 5, 8, 11, 14, 17, 22) if self._version < 3 else (3, 8, 11, 14, 17, 20, 23)
        heads = records[:, 0]
        calendar, sound = lines.sound_numbers(heads, list(itertools.pairwise(dates)))
        clocks, legible = lines.sound_numbers(heads, columns[1:])
        orbits, whole = lines.sound_numbers(records[:, 1:].ravel(), columns)
        sound &= legible & whole.reshape(len(records), -1).all(axis=1)
        fields = np.hstack([clocks, orbits.reshape(len(records), -1)])
        lacking = np.isnan(fields[:, _GLONASS_ORBIT if system == GLONASS else _KEPLER_ORBIT])
        for row in heads[sound & lacking.any(axis=1)]:
            lines.skip(row, "a number of the orbit is missing")
        sound &= ~lacking.any(axis=1)
        fields = np.nan_to_num(fields[sound])
        scale = _TIME_SYSTEMS.get(system, "GPS")
        tocs_ns, valid = sound_times_ns(lines, heads[sound], calendar[sound], scale)
        build = _glonass if system == GLONASS else _kepler
        parts = satellites[sound][valid], tocs_ns[valid], fields[valid]
        yield from map(build, *(part.tolist() for part in parts))


def read_navigation(path: Path, warn: Warn) -> list[Ephemeris]:
    """The ephemerides of the five systems. Other systems and kinds of record are skipped."""
    ephemerides: list[Ephemeris] = []
    reader = None
    for lines in read_blocks(path, warn):
        first_row = 0
        if reader is None:
            reader, first_row = _Reader(lines, warn), header_length(lines)
        ephemerides += reader.read(lines, first_row)
        if len(ephemerides) > MAX_EPHEMERIDES:
            raise lines.error(len(lines) - 1, f"more than {MAX_EPHEMERIDES:,} ephemerides")
    return ephemerides
