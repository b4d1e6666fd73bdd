"""Smoothed least squares with non-negative unknowns, and the rule that sets the smoothing.

The problem is min |G x - d|^2 + weight |L x|^2 with x >= 0, for G and d in units of their errors.
L'L is banded and G has a low rank once smoothed, so nothing of the size of G'G is ever formed.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import linalg, sparse

from groundshift.quake.slip.fault import Fault
from groundshift_streams.jit import Floats

# Patterns in the data that weigh less than this against the smoothing are dropped.
_NEGLIGIBLE: Final = 1e-3
# A share of the fault's mean side, which is about a third of the rupture's (Mai and Beroza 2002).
_CORRELATION: Final = 0.2
_MOST_STEPS: Final = 60  # three times what is usual; bounds the time of one that stalls
# Relative. Far below the errors of the data; tighter only costs steps.
_TOLERANCE: Final = 1e-6


@dataclass(frozen=True, slots=True)
class Solution:
    unknowns: Floats
    weight: float  # of the smoothing
    abic: float  # less that of no slip at all; lower is better
    total_sigma: float  # of `total @ unknowns`, taking no credit for the bounds


def roughness(fault: Fault) -> sparse.csr_array:
    """L'L for one component of slip, in units of one patch.

    L is the Laplacian plus a constant, which makes slip fade over a correlation length where no
    station sees it.
    Slip is taken to be zero beyond the edges, except above a top edge that is open.
    """
    count = len(fault.row)
    index = np.full((fault.row.max() + 3, fault.column.max() + 3), -1)
    index[fault.row + 1, fault.column + 1] = np.arange(count)
    aspect = float(fault.length_km.mean() / fault.width_km.mean())
    own = np.arange(count)
    terms = [(np.full(count, 1 / (_CORRELATION**2 * count)), own, own)]
    for down, along in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        neighbour = index[fault.row + 1 + down, fault.column + 1 + along]
        inside = neighbour >= 0
        pull = inside | (not (fault.open_top and down == -1))
        weight = aspect if down else 1 / aspect
        terms.append((weight * pull, own, own))
        terms.append((np.full(inside.sum(), -weight), own[inside], neighbour[inside]))
    values, rows, columns = map(np.concatenate, zip(*terms, strict=True))
    laplacian = sparse.csr_array((values, (rows, columns)), (count, count))  # repeats are summed
    return sparse.csr_array(laplacian.T @ laplacian)


def solve(design: Floats, data: Floats, penalty: sparse.csr_array, total: Floats) -> Solution:
    """`penalty` is L'L. `total` weighs the unknowns into the one sum whose error is wanted."""
    order = sparse.csgraph.reverse_cuthill_mckee(penalty, symmetric_mode=True)
    design, total, penalty = design[:, order], total[order], penalty[order][:, order]
    band = _lower_band(penalty)
    factor = linalg.cholesky_banded(band, lower=True)
    smoothed = _forward(factor, design.T).T

    power, patterns = _principal_patterns(smoothed)
    seen = patterns.T @ data
    weight = _likeliest_weight(power, seen, data)
    kept = patterns[:, power > _NEGLIGIBLE * weight].T
    unknowns = _bounded(kept @ design, kept @ data, weight * penalty, weight * band)

    misfit = np.sum((design @ unknowns - data) ** 2) + weight * unknowns @ (penalty @ unknowns)
    smooth_total = _forward(factor, total[:, None])[:, 0]
    resolved = np.sum((patterns.T @ (smoothed @ smooth_total)) ** 2 / (power + weight))
    variance = max(misfit / len(data), 1) * (smooth_total @ smooth_total - resolved) / weight
    abic = _abic(np.array(misfit), np.log1p(power / weight).sum(), len(data))
    abic -= _abic(np.array(data @ data), 0.0, len(data))
    return Solution(
        unknowns[np.argsort(order)], weight, float(abic), max(float(variance), 0) ** 0.5
    )


def _lower_band(matrix: sparse.csr_array) -> Floats:
    lower = sparse.tril(matrix, format="coo")
    band = np.zeros(((lower.row - lower.col).max() + 1, matrix.shape[0]))
    band[lower.row - lower.col, lower.col] = lower.data
    return band


def _forward(factor: Floats, columns: Floats) -> Floats:
    return np.asarray(linalg.lapack.dtbtrs(factor, columns, uplo="L")[0])


def _principal_patterns(matrix: Floats) -> tuple[Floats, Floats]:
    """Squared singular values and left singular vectors, from the smaller Gram matrix."""
    wide = matrix.shape[0] <= matrix.shape[1]
    power, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    sound = power > 1e-12 * power[-1]
    power, vectors = power[sound], vectors[:, sound]
    return power, vectors if wide else matrix @ vectors / np.sqrt(power)


def _abic(misfit: Floats, log_determinant: Floats | float, count: int) -> Floats:
    """Minus twice the log marginal likelihood (Yabuki and Matsu'ura 1992, GJI 109, 363).

    The errors may turn out larger than stated, but never smaller.
    """
    scale = np.maximum(misfit / count, 1)
    return np.asarray(count * np.log(scale) + misfit / scale + log_determinant)


def _likeliest_weight(power: Floats, seen: Floats, data: Floats) -> float:
    weights = power[-1] * np.logspace(-9, 1, 401)
    gain = power / weights[:, None]
    misfit = data @ data - (seen**2 * gain / (1 + gain)).sum(axis=1)
    return float(weights[np.argmin(_abic(misfit, np.log1p(gain).sum(axis=1), len(data)))])


def _bounded(design: Floats, data: Floats, penalty: sparse.csr_array, band: Floats) -> Floats:
    """Mehrotra's interior-point method (Nocedal and Wright 2006, algorithm 16.4).

    It takes 10 to 20 steps however many bounds are active; an active set takes thousands.
    """
    pull = design.T @ data
    force = max(float(np.abs(pull).max()), 1e-300)
    size = max(float(np.linalg.norm(data) / np.linalg.norm(design.sum(axis=1))), 1e-12)
    x, z = np.full(len(pull), size), np.full(len(pull), force / 10)
    for _ in range(_MOST_STEPS):
        gradient = design.T @ (design @ x) + penalty @ x - pull
        gap = float(x @ z)
        cost = 1 + np.sum((design @ x - data) ** 2) + x @ (penalty @ x)
        if gap < _TOLERANCE * cost and np.abs(gradient - z).max() < _TOLERANCE * force:
            break
        newton = _NewtonSystem(design, band, z / x)
        dx = newton.solve(-gradient)
        dz = -z - z / x * dx
        reach = min(_reach(x, dx), _reach(z, dz))
        target = ((x + reach * dx) @ (z + reach * dz) / gap) ** 3 * gap / len(x)
        centring = (target - dx * dz) / x
        dx = newton.solve(centring - gradient)
        dz = centring - z - z / x * dx
        reach = 0.995 * min(_reach(x, dx), _reach(z, dz))
        x, z = x + reach * dx, z + reach * dz
    return x


def _reach(values: Floats, change: Floats) -> float:
    """The share of a step, up to all of it, that keeps the values positive."""
    return 1 / max(1.0, float(np.max(-change / values)))


class _NewtonSystem:
    """Solves (band + diagonal + design' design) x = b by Woodbury's identity."""

    def __init__(self, design: Floats, band: Floats, diagonal: Floats) -> None:
        shifted = band.copy()
        shifted[0] += diagonal
        self._factor = linalg.cholesky_banded(shifted, lower=True, check_finite=False)
        self._low_rank = _forward(self._factor, design.T)
        core = np.eye(len(design)) + self._low_rank.T @ self._low_rank
        self._core = linalg.cho_factor(core, check_finite=False)

    def solve(self, right: Floats) -> Floats:
        half = _forward(self._factor, right[:, None])
        half -= self._low_rank @ linalg.cho_solve(self._core, self._low_rank.T @ half)
        return np.asarray(linalg.lapack.dtbtrs(self._factor, half, uplo="L", trans="T")[0][:, 0])
