"""A slip model in the FSP text format of SRCMOD and the USGS. Rows give patch centres."""

from typing import Final

import numpy as np

from groundshift.quake.event import Event
from groundshift.quake.slip.earth import plane_axes
from groundshift.quake.slip.frame import Frame
from groundshift.quake.slip.model import SlipModel

# Parts the header's sections. It is a comment line, so its width is for the eye.
_RULE: Final = "% " + "-" * 96
_COLUMNS: Final = "LAT LON X==EW Y==NS Z SLIP RAKE TRUP RISE SF_MOMENT STRIKE DIP"


def slip_fsp(model: SlipModel, event: Event | None = None) -> bytes:
    """Rupture and rise times are zero, since offsets hold no timing."""
    frame = Frame(*model.hypocenter[:2])
    places = np.array([(patch.longitude, patch.latitude) for patch in model.patches])
    rows = (
        f"{patch.latitude:9.4f} {patch.longitude:9.4f} {east_km:9.3f} {north_km:9.3f} "
        f"{patch.depth_km:8.3f} {patch.slip_m:8.4f} {patch.rake_deg:7.1f} 0.0 0.0 "
        f"{patch.moment_nm:.4e} {patch.strike_deg:6.1f} {patch.dip_deg:5.1f}"
        for patch, (east_km, north_km) in zip(model.patches, frame.to_map(*places.T), strict=True)
    )
    return "\n".join([*_header(model, event, frame), *rows, ""]).encode()


def _header(model: SlipModel, event: Event | None, frame: Frame) -> list[str]:
    slip, first = model.summary, model.patches[0]
    longitude, latitude, depth_km = model.hypocenter
    top_km = min(corner[2] for patch in model.patches for corner in patch.corners)
    length_km, width_km = slip.length_km / model.columns, slip.width_km / model.rows

    along, down, _ = plane_axes(np.radians(slip.strike_deg), np.radians(slip.dip_deg))
    from_first_km = np.append(
        -frame.to_map(first.longitude, first.latitude), depth_km - first.depth_km
    )
    along_km = from_first_km @ along + (first.column + 0.5) * length_km
    down_km = from_first_km @ down + (first.row + 0.5) * width_km
    title = f"{event.id} {event.origin_time}" if event else "static offsets"
    return [
        f"% {'  FINITE-SOURCE RUPTURE MODEL  ':-^96}",
        "%",
        f"% Event : {title} [Groundshift]",
        f"% EventTAG: {event.id if event else 'groundshift'}",
        "%",
        f"% Loc  : LAT = {latitude:.4f}  LON = {longitude:.4f}  DEP = {depth_km:.1f}",
        f"% Size : LEN = {slip.length_km:.1f} km  WID = {slip.width_km:.1f} km  "
        f"Mw = {slip.magnitude:.2f}  Mo = {slip.moment_nm:.4e} Nm",
        f"% Mech : STRK = {slip.strike_deg:.1f}  DIP = {slip.dip_deg:.1f}  "
        f"RAKE = {slip.rake_deg:.1f}  Htop = {top_km:.2f} km",
        f"% Rupt : HypX = {along_km:.1f} km  HypZ = {down_km:.1f} km  avTr = 0 s  avVr = 0 km/s",
        "%",
        f"% {'  inversion-related parameters  ':-^96}",
        "%",
        f"% Invs : Nx = {model.columns}  Nz = {model.rows}  Fmin = 0 Hz  Fmax = 0 Hz",
        f"% Invs : Dx = {length_km:.2f} km  Dz = {width_km:.2f} km",
        "% Invs : Ntw = 1  Nsg = 1  (# of time-windows,# of fault segments)",
        f"% Data : static GNSS offsets at {slip.stations} stations; Earth model: {slip.earth}",
        "%",
        _RULE,
        "% SOURCE MODEL PARAMETERS",
        f"% Nsbfs = {slip.patches} subfaults",
        "% X,Y,Z coordinates in km; SLIP in m; RAKE, STRIKE and DIP in deg; SF_MOMENT in Nm",
        "% The model is static, so TRUP and RISE are 0",
        "%",
        "% Coordinates are given for center of each subfault or segment: |'|",
        "% Origin of local coordinate system at epicenter: X (EW) = 0, Y (NS) = 0",
        f"% {_COLUMNS}",
        _RULE,
    ]
