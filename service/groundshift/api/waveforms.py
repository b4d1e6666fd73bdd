"""Stored samples as miniSEED."""

from collections.abc import Callable, Iterator
from typing import Final

import numpy as np

from groundshift.api.directory import Listing
from groundshift.engine.solutions import METHOD_NAMES, SUSPECT_FLAGS
from groundshift_streams.jit import Array
from groundshift_streams.seismic.miniseed import SeedId, pack_channel, sample_interval_ns

MINISEED_MEDIA: Final = "application/vnd.fdsn.mseed"
_SAMPLES_TO_TELL_RATE: Final = 10


def miniseed_records(
    listing: Listing, station: str, rows: Array, wanted: Callable[[SeedId], bool] = bool
) -> bytes:
    """Suspect samples are left out, since miniSEED cannot mark one."""
    return b"".join(_records(listing, station, rows, wanted))


def _records(
    listing: Listing, station: str, rows: Array, wanted: Callable[[SeedId], bool]
) -> Iterator[bytes]:
    # Archived samples may have another rate than the station has now.
    reported_ns = listing.interval_ns(station) if len(rows) < _SAMPLES_TO_TELL_RATE else None
    interval_ns = reported_ns or sample_interval_ns(rows["time_ns"])
    rows = rows[rows["flags"] & SUSPECT_FLAGS == 0]
    for method in np.unique(rows["method"]).tolist():
        own = rows[rows["method"] == method]
        seed_ids = listing.naming.ids(station, METHOD_NAMES[method], interval_ns)
        components = (*own["displacement_m"].T, *own["sigma_m"].T)
        for seed_id, values_m in zip(seed_ids, components, strict=True):
            if wanted(seed_id):
                yield from pack_channel(seed_id, own["time_ns"], values_m, interval_ns)
