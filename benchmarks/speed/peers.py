"""RTKLIB and pyrtcm on the same bytes as Groundshift."""

import io
import statistics
import time

import pyrtklib5 as rtklib
from pyrtcm import RTCMReader

from benchmarks.speed import recording
from benchmarks.speed.measuring import BenchmarkError, median_cpu_s, time_command
from groundshift.engine.setup import EngineSettings
from groundshift_streams.gnss.timescales import SECOND_NS, WEEK_S

_PPP = "6"  # RTKLIB's solution status
_SHORT_BY = 10  # epochs that PPP may miss while it starts

# Kinematic PPP on five systems with broadcast orbits, and Groundshift's elevation mask.
_OPTIONS = f"""\
pos1-posmode=ppp-kine
pos1-frequency={{two_bands}}
pos1-elmask={EngineSettings().elevation_mask_deg}
pos1-dynamics=off
pos1-tidecorr={{tides}}
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztd
pos1-sateph=brdc
pos1-posopt3=on
pos1-navsys=61
pos2-armode=off
out-solformat=xyz
"""


def ppp_satellites(solution_file):
    """The count of satellites in each PPP solution that rnx2rtkp wrote."""
    rows = [line.split() for line in solution_file.read_text().splitlines() if line[0] != "%"]
    return [int(row[6]) for row in rows if row[5] == _PPP]


def _summary(decode_s, solve_s, epochs, satellites):
    if len(satellites) < epochs - _SHORT_BY:
        raise BenchmarkError(f"RTKLIB solved only {len(satellites)} of {epochs} epochs")
    return {
        "decode_us": decode_s / epochs * 1e6,
        "total_us": (decode_s + solve_s) / epochs * 1e6,
        "satellites": statistics.median(satellites),
    }


def _debian(folder, epochs, repeats):
    (folder / "ppp.conf").write_text(_OPTIONS.format(two_bands="l1+2", tides="on"))
    start = (recording.DATE.replace("-", "/"), "23:50:00")
    convert = ("convbin", "-r", "rtcm3", "-tr", *start, "-o", "obs", "-n", "nav", "input.rtcm3")
    solve = ("rnx2rtkp", "-k", "ppp.conf", "-o", "ppp.pos", "obs", "nav")
    times_s = [time_command(command, folder, repeats)["cpu_s"] for command in (convert, solve)]
    return _summary(*times_s, epochs, ppp_satellites(folder / "ppp.pos"))


def _library_pass(folder, options):
    """CPU seconds in decoding and in solving, and the satellites of each solution."""
    rtcm, rtk = rtklib.rtcm_t(), rtklib.rtk_t()
    rtklib.init_rtcm(rtcm)
    rtklib.rtkinit(rtk, options)
    rtcm.time = rtklib.gpst2time(*divmod(recording.REFERENCE_NS // SECOND_NS, WEEK_S))
    file = rtklib.FileWrapper(str(folder / "input.rtcm3"), "rb")
    decode_s, solve_s, satellites, status = 0.0, 0.0, [], 0
    while status != -2:  # the end of the file
        start_s = time.process_time()
        status = rtklib.input_rtcm3f(rtcm, file)
        decode_s += time.process_time() - start_s
        if status == 1:
            for index in range(rtcm.obs.n):
                rtcm.obs.data[index].rcv = 1  # the rover
            start_s = time.process_time()
            rtklib.rtkpos(rtk, rtcm.obs.data[0], rtcm.obs.n, rtcm.nav)
            solve_s += time.process_time() - start_s
            if rtk.sol.stat == int(_PPP):
                satellites.append(rtk.sol.ns)
    return decode_s, solve_s, satellites


def _library(folder, epochs, repeats):
    path = folder / "library.conf"
    path.write_text(_OPTIONS.format(two_bands="l1+l2", tides="1"))
    options = rtklib.prcopt_t()
    rtklib.resetsysopts()
    rtklib.loadopts(str(path), rtklib.sysopts[0])
    rtklib.getsysopts(options, rtklib.solopt_t(), rtklib.filopt_t())
    options.maxinno[0] = 30.0  # as in Debian's; at 5 m it drops half the satellites
    passes = sorted((_library_pass(folder, options) for _ in range(repeats)), key=lambda p: p[1])
    decode_s, solve_s, satellites = passes[repeats // 2]
    return _summary(decode_s, solve_s, epochs, satellites)


def measure(folder, plan):
    chunks = recording.compared_chunks()
    (folder / "input.rtcm3").write_bytes(recording.ephemerides() + b"".join(chunks))
    some = chunks[:100]
    pyrtcm_s = median_cpu_s(lambda: list(RTCMReader(io.BytesIO(b"".join(some)))), plan.repeats)
    return {
        "debian": _debian(folder, len(chunks), plan.repeats),
        "pyrtklib5": _library(folder, len(chunks), plan.repeats),
        "pyrtcm_us": pyrtcm_s / len(some) * 1e6,
    }
