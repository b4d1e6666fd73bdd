"""Surface displacement of rectangular patches in a half-space, for whole grids at a time.

Okada (1985), BSSA 75, 1135, in his symbols, with equal Lame constants. cutde gives the same, but
takes fifty times as long, and a sea floor has some 20 million pairs of a cell and a patch.
"""

import math
from typing import Final

from groundshift.tsunami.threads import threaded_kernel
from groundshift_streams.jit import Array, Floats, Vector, kernel

_K: Final = 0.5  # mu / (lambda + mu)
# In a patch's longer sides; beyond, it is a point. Wider is slower; narrower errs by over 1 %.
_EXACT_WITHIN: Final = 4.0
_STEEPEST_RAD: Final = math.radians(89.99)  # the formulas divide by the cosine


@kernel
def _corner(
    xi: float, eta: float, q: float, sin: float, cos: float, lateral: float, reverse: float
) -> Vector:
    """One of the four terms of equations 25 and 26, with 28."""
    y_bar, d_bar = eta * cos + q * sin, eta * sin - q * cos
    x = math.sqrt(xi * xi + q * q)
    r = math.sqrt(x * x + eta * eta)
    # These forms do not cancel where eta or xi is near minus r.
    r_eta = r + eta if eta >= 0 else x * x / (r - eta)
    r_xi = r + xi if xi >= 0 else (eta * eta + q * q) / (r - xi)
    angle, log_eta = math.atan(xi * eta / (q * r)), math.log(r_eta)
    i5 = 2 * _K / cos * math.atan((eta * (x + q * cos) + x * (r + x) * sin) / (xi * (r + x) * cos))
    i4 = _K / cos * (math.log(r + d_bar) - sin * log_eta)
    i3 = _K * (y_bar / (cos * (r + d_bar)) - log_eta) + sin / cos * i4
    i2 = -_K * log_eta - i3
    i1 = -_K * xi / (cos * (r + d_bar)) - sin / cos * i5
    a, b = q / (r * r_eta), q / (r * r_xi)
    return (
        lateral * (xi * a + angle + i1 * sin) + reverse * (q / r - i3 * sin * cos),
        lateral * (y_bar * a + r * a * cos + i2 * sin)
        + reverse * (y_bar * b + cos * angle - i1 * sin * cos),
        lateral * (d_bar * a + r * a * sin + i4 * sin)
        + reverse * (d_bar * b + sin * angle - i5 * sin * cos),
    )


@threaded_kernel
def patch_displacements(patches: Floats, cells_km: Floats, out: Array) -> None:
    """Fills out[patch, east north up, cell] with the metres that 1 m of slip gives.

    A patch is east, north and depth of its centre, length and width (km), and strike, dip and
    rake (rad). `cells_km` is [east north, cell].
    """
    east_km, north_km = cells_km[0], cells_km[1]
    for number in range(len(patches)):
        patch = patches[number]
        east0, north0, d, length, width = patch[0], patch[1], patch[2], patch[3], patch[4]
        along_east, along_north = math.sin(patch[5]), math.cos(patch[5])
        dip = min(patch[6], _STEEPEST_RAD)
        sin, cos = math.sin(dip), math.cos(dip)
        lateral, reverse = -math.cos(patch[7]) / math.tau, -math.sin(patch[7]) / math.tau
        east, north, up = out[number, 0], out[number, 1], out[number, 2]

        # Equations 8, 9 and 12 everywhere: with no branch, this runs in vector registers.
        u1, u2 = lateral * length * width, reverse * length * width
        for cell in range(len(east_km)):
            x = (east_km[cell] - east0) * along_east + (north_km[cell] - north0) * along_north
            y = (north_km[cell] - north0) * along_east - (east_km[cell] - east0) * along_north
            r = math.sqrt(x * x + y * y + d * d)
            both = 1 / (r * (r + d))
            over_r, over_sum = both * (r + d), both * r
            over_r3 = over_r * over_r * over_r
            b = (3 * r + d) * both * both * both
            c = (2 * r + d) * both * both * over_r
            i1 = _K * y * (both * over_sum - x * x * b)
            i2 = _K * x * (both * over_sum - y * y * b)
            i3, i4, i5 = _K * x * over_r3 - i2, -_K * x * y * c, _K * (both - x * x * c)
            push = 3 * (y * sin - d * cos) * over_r3 * over_r * over_r
            push *= u1 * x + u2 * (y * cos + d * sin)
            ux = push * x + sin * (u1 * i1 - u2 * i3 * cos)
            uy = push * y + sin * (u1 * i2 - u2 * i1 * cos)
            east[cell] = ux * along_east - uy * along_north
            north[cell] = ux * along_north + uy * along_east
            up[cell] = push * d + sin * (u1 * i4 - u2 * i5 * cos)

        reach = (_EXACT_WITHIN * max(length, width)) ** 2
        for cell in range(len(east_km)):
            x = (east_km[cell] - east0) * along_east + (north_km[cell] - north0) * along_north
            y = (north_km[cell] - north0) * along_east - (east_km[cell] - east0) * along_north
            if x * x + y * y + d * d > reach:
                continue
            p, q = y * cos + d * sin, y * sin - d * cos
            q = q if abs(q) > 1e-6 else 1e-6  # a millimetre off the lines that are singular
            ux = uy = uz = 0.0
            for corner in range(4):
                along, down = 1 - 2 * (corner // 2), 1 - 2 * (corner % 2)
                xi = x + along * length / 2
                xi = xi if abs(xi) > 1e-6 else 1e-6
                fx, fy, fz = _corner(xi, p + down * width / 2, q, sin, cos, lateral, reverse)
                ux, uy, uz = ux + along * down * fx, uy + along * down * fy, uz + along * down * fz
            east[cell] = ux * along_east - uy * along_north
            north[cell] = ux * along_north + uy * along_east
            up[cell] = uz
