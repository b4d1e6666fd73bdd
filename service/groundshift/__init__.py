"""Groundshift turns permanent GNSS receivers into seismometers that never clip.

The names in `__all__` are the whole public Python interface. Each loads on first use.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "Displacements",
    "Event",
    "InputError",
    "Sample",
    "__version__",
    "process",
    "process_network",
    "subscribe",
]

_HOMES = {
    "Displacements": "groundshift.offline.displacements",
    "Event": "groundshift.quake.event",
    "InputError": "groundshift_streams.errors",
    "Sample": "groundshift.store.samples",
    "process": "groundshift.offline.processing",
    "process_network": "groundshift.offline.network_processing",
    "subscribe": "groundshift.client",
}

if TYPE_CHECKING:
    from groundshift.client import subscribe
    from groundshift.offline.displacements import Displacements
    from groundshift.offline.network_processing import process_network
    from groundshift.offline.processing import process
    from groundshift.quake.event import Event
    from groundshift.store.samples import Sample
    from groundshift_streams.errors import InputError
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'groundshift' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__():
        return __all__
