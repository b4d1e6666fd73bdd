"""The demo's sea: Taiwan's real shore, with depths that are made up."""

from pathlib import Path
from typing import Final

import numpy as np

from groundshift.quake.export.coastlines import Box, coastlines
from groundshift_streams.files.grids import grid_netcdf

_BOX: Final = Box(117.5, 20.5, 124.5, 27.0)
_PER_DEGREE: Final = 30
_CELL_KM: Final = 3.5
_SLOPE_M_KM: Final = 60.0  # both ways from the shore
_DEEPEST_M: Final = 3000.0
_POINTS: Final = """point,longitude,latitude
Simulated east buoy,121.8,23.85
Simulated south-east buoy,121.45,22.8
Simulated north-east buoy,122.1,24.6
Simulated west buoy,120.15,24.1
Simulated far buoy,123.5,23.3
"""


def write_coast(folder: Path) -> str:
    """Writes the relief and the points, and gives the configuration that names them."""
    from PIL import Image, ImageDraw  # these are slow to import
    from scipy.ndimage import distance_transform_edt

    longitude, latitude = (
        np.arange(low * _PER_DEGREE, high * _PER_DEGREE + 1) / _PER_DEGREE
        for low, high in ((_BOX.west, _BOX.east), (_BOX.south, _BOX.north))
    )
    image = Image.new("1", (len(longitude), len(latitude)))
    for ring in coastlines(_BOX).land:
        corners = (ring - _BOX[:2]) * _PER_DEGREE
        ImageDraw.Draw(image).polygon(corners.round().ravel().tolist(), fill=1)
    land = np.array(image)
    inland_km = _CELL_KM * (distance_transform_edt(land) - distance_transform_edt(~land))
    elevation_m = np.clip(_SLOPE_M_KM * inland_km, -_DEEPEST_M, _DEEPEST_M)
    layers = {"elevation": (elevation_m, "m", "simulated elevation")}
    about = {"title": "Simulated relief"}
    (folder / "simulated_relief.nc").write_bytes(grid_netcdf(longitude, latitude, layers, about))
    (folder / "simulated_points.csv").write_text(_POINTS)
    return (
        '[analyst]\nrelief_file = "simulated_relief.nc"\npoints_file = "simulated_points.csv"\n'
        "tsunami_hours = 1\ntsunami_resolution_arcmin = 2\n\n"
    )
