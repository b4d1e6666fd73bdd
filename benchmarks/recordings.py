"""Every real recording of one station, with what is known of it. Times are UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

from tests.support.data import DATA, POSITIONS_M


@dataclass(frozen=True)
class Recording:
    """A station's observations with one choice of products."""

    name: str
    set: str  # the folder of its observations
    files: tuple[str, ...]  # patterns within the set, or from the data's root if they start with /
    position_m: tuple[float, float, float] | None = None  # ITRF, of the marker
    approximate: bool = False  # the position may be decimetres off, or more
    still: bool = True  # so all displacement is error, up to `still_until` if there is one
    still_until: str | None = None
    end: str | None = None  # later epochs are left out, since the products stop
    options: Mapping[str, str] = field(default_factory=dict)  # of `groundshift.process`
    folder: Path | None = None  # one's own files, in place of a set

    def paths(self) -> list[Path]:
        if self.folder:
            return sorted(self.folder.iterdir())
        paths = []
        for pattern in self.files:
            within = pattern[1:] if pattern.startswith("/") else f"{self.set}/{pattern}"
            if not (found := sorted(DATA.glob(within))):
                raise FileNotFoundError(f"real data absent: {DATA / within}")
            paths += found
        return paths

    def arguments(self) -> dict[str, object]:
        """For `groundshift.process`, which then still wants a method and perhaps the position."""
        return {"files": [str(path) for path in self.paths()], "end": self.end, **self.options}


def _placed(name: str, folder: str, *files: str) -> Recording:
    return Recording(name, folder, files, POSITIONS_M[name])


def _faulty(name: str, source: Recording, *products: str) -> Recording:
    return replace(source, name=name, set="faults", files=(f"{name}.*", *products))


_IGS14: Final = "/models/igs14_1958.atx.gz"
_TOHOKU_ORIGIN: Final = "2011-03-11T05:46:24Z"
_AIRA: Final = _placed("aira", "live/aira", "*")
_TOKYO: Final = _placed("tokyo", "live/tokyo", "*")
_ROME: Final = Recording(
    "rome", "live/rome", ("*",), (4649331.7, 1029774.1, 4229062.8), approximate=True
)
_STR2: Final = _placed("STR2", "live/stromlo", "STR2.rtcm3")
_TLSE: Final = _placed("tlse", "rinex/tlse", "*")
_ESBC: Final = replace(_placed("esbc", "rinex/esbc", "*.gz", _IGS14), end="2020-06-25T23:44:42Z")
_NYALESUND: Final = Recording(
    "nyalesund", "sky/nyalesund", ("*",), (1202433.560, 252632.433, 6237772.800)
)
_UBLOX: Final = Recording("ublox", "sky/ublox", ("*",), (-3961905.043, 3348993.784, 3698211.797))
_DUTCH_MARKERS_M: Final = {
    "DELF": (3924687.216, 301133.257, 5001911.148),
    "EIJS": (4023086.040, 400395.363, 4916655.711),
    "WSRA": (3828735.629, 443305.217, 5064884.872),
    "ZIMM": (4331296.843, 567556.165, 4633134.123),
}

# The positions of belem, nyalesund and zimmerwald were moved to the date with a plate model.
_ALL: Final = (
    _AIRA,
    replace(_AIRA, name="aira-broadcast", files=("station.rtcm3",)),
    _TOKYO,
    replace(_TOKYO, name="tokyo-broadcast", files=("station.rtcm3",)),
    _placed("STR1", "live/stromlo", "STR1.rtcm3"),
    _STR2,
    _ROME,
    replace(_AIRA, name="aira-rinex", set="rinex/aira", files=("aira.*", "/live/aira/ssr.rtcm3")),
    _ESBC,
    replace(_ESBC, name="esbc-broadcast", files=("ESBC*",)),
    _TLSE,
    _placed("ccj2", "rinex/ccj2", "WUM*", "ccj2*", _IGS14, "/models/OceanLoading.blq.gz"),
    replace(_placed("tohoku", "rinex/tohoku", "*.11[no].gz"), still_until=_TOHOKU_ORIGIN),
    Recording("KMS3", "rinex/formats", ("KMS3*",)),
    Recording("belem", "sky/belem", ("*",), (4228138.958, -4772752.138, -155761.068)),
    _NYALESUND,
    replace(_NYALESUND, name="nyalesund-gps", files=("*_MO.crx.gz", "*_GN.rnx.gz")),
    Recording("ACOR", "sky/coruna", ("acor*", "igs*")),
    Recording("MADR", "sky/coruna", ("madr*", "igs*")),
    Recording("arequipa", "sky/arequipa", ("*",)),
    Recording("hawaii", "sky/hawaii", ("*",)),
    Recording("oslo", "sky/oslo", ("*_MO_*", "*.eph.gz")),
    Recording("oslo-broadcast", "sky/oslo", ("OPEC*",)),  # the BeiDou file is wrong
    Recording("oslo-no-beidou", "sky/oslo", ("*_MO_*", "*_[GER]N.rnx.gz")),
    Recording("zimmerwald", "sky/zimmerwald", ("*",), (4331299.583, 567537.707, 4633133.963)),
    Recording(
        "geonet3034",
        "sky/geonet3034",
        ("*.26o.gz", "BRDC*", "COD*", "*.atx.gz"),
        (-3959400.6250, 3385704.4955, 3667523.1316),
    ),
    _UBLOX,
    replace(_UBLOX, name="ublox-broadcast", files=("*.obs.gz", "BRDM*")),
    Recording("moving", "sky/moving", ("SEPT*",), still=False),
    Recording(
        "moving-base",
        "sky/moving",
        ("3034*", "*.21P.gz"),
        (-3959400.631, 3385704.533, 3667523.111),  # as RTKLIB's baseline took it
        approximate=True,
    ),
    *(
        Recording(name, "networks/netherlands", (f"{name.lower()}*", "CBW1*"), position_m)
        for name, position_m in _DUTCH_MARKERS_M.items()
    ),
    Recording(
        "geonet3090",
        "networks/tohoku",
        ("*", "/rinex/tohoku/*.11n.gz"),
        (-3878656.73, 3514738.36, 3632599.51),
        approximate=True,
        still_until=_TOHOKU_ORIGIN,
    ),
    Recording("ROMA", "networks/rome", ("*", "/live/rome/ssr.rtcm3")),  # for its ephemerides
)

RECORDINGS: Final = {recording.name: recording for recording in _ALL}

# Some of the same, each changed in one way. They reach code that sound recordings never do.
_ESBC_PRODUCTS: Final = ("/rinex/esbc/*_MN.rnx.gz", "/rinex/esbc/GRG*", _IGS14)
_FAULTY: Final = (
    _faulty("esbc_l1_l2c", _ESBC, *_ESBC_PRODUCTS),
    _faulty("esbc_l1_l5", _ESBC, *_ESBC_PRODUCTS),
    _faulty("str2_becomes_str1", _STR2),
    _faulty("str2_beidou_signal_26", _STR2),
    _faulty("str2_qzss_signal_3", _STR2),
    _faulty("tlse_rounded_tags", _TLSE, "/rinex/tlse/BRDC*"),
    _faulty("tlse_short_epoch", _TLSE, "/rinex/tlse/BRDC*"),
    _faulty("tokyo_g03_unhealthy", _TOKYO, "/live/tokyo/ssr.rtcm3"),
    _faulty("tokyo_gps_1s_others_5s", _TOKYO, "/live/tokyo/ssr.rtcm3"),
)

FAULTY_RECORDINGS: Final = {recording.name: recording for recording in _FAULTY}
