"""Linear detrending, the classic cure for variometric drift (Li et al. 2014, section 2.2)."""

import numpy as np

from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.jit import Array


def detrended(rows: Array, fit_s: float) -> Array:
    """Remove from each anchor's series the drift of its first `fit_s`, when the ground is still.

    A line through the whole series would take a permanent offset away with it.
    """
    rows, fitted = rows.copy(), False
    elapsed_s = (rows["time_ns"] - rows["anchor_ns"]) / SECOND_NS
    for series in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows["anchor_ns"])) + 1):
        still = series[(elapsed_s[series] >= 0) & (elapsed_s[series] <= fit_s)]
        if len(still) >= 2:
            drift_m_s = np.polyfit(elapsed_s[still], rows["displacement_m"][still], 1)[0]
            rows["displacement_m"][series] -= np.outer(elapsed_s[series], drift_m_s)
            fitted = True
    if not fitted:
        raise InputError(
            f"detrending needs two samples within {fit_s:g} s of an anchor; "
            "lengthen that time, and give no start after the anchor"
        )
    return rows
