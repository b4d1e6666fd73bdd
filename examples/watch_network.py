"""Follow a running service, and print earthquakes and each station's new peak displacement.

python examples/watch_network.py http://127.0.0.1:8000 [SINCE]
"""

import contextlib
import math
import sys

import groundshift

NOTABLE_M = 0.05

url = sys.argv[1]
since = sys.argv[2] if len(sys.argv) > 2 else None
peaks_m: dict[str, float] = {}
with contextlib.suppress(KeyboardInterrupt):
    for item in groundshift.subscribe(url, since=since):
        if isinstance(item, groundshift.Event):
            print(f"{item.time} earthquake {item.id}: magnitude {item.magnitude}", flush=True)
        elif item.quality == "good":
            horizontal_m = math.hypot(item.east_m, item.north_m)
            if horizontal_m > peaks_m.get(item.station, NOTABLE_M):
                peaks_m[item.station] = horizontal_m
                print(f"{item.time} {item.station}: {horizontal_m:.3f} m", flush=True)
