"""Writes netCDF grids in the layouts that their makers use."""

import netCDF4
import numpy as np


def write_grid(
    path,
    longitude,
    latitude,
    values,
    names=("lon", "lat", "elevation"),
    transposed=False,
    form="NETCDF4",
    **attributes,
):
    """`values` is [latitude, longitude], or a function of longitude and latitude."""
    if callable(values):
        values = values(*np.meshgrid(longitude, latitude))
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, nodes in zip(names[:2], (longitude, latitude), strict=True):
            file.createDimension(name, len(nodes))
            file.createVariable(name, "f8", (name,))[:] = nodes
        dimensions = names[:2] if transposed else names[1::-1]
        variable = file.createVariable(names[2], "f4", dimensions, fill_value=-99999)
        variable.setncatts(attributes)
        variable[:] = np.ma.masked_invalid(values.T if transposed else values)
    return path
