"""The permanent offset and peak displacement that an earthquake gave one station.

python examples/coseismic_offset.py 2011-03-11T05:46:24Z 02140700.11o brdc0700.11n
"""

import sys

import numpy as np

import groundshift

origin, *files = sys.argv[1:]
result = groundshift.process(files, anchor=origin)

minutes = (result.time - result.time[0]) / np.timedelta64(60, "s")
shaking = result.displacement_m[result.good & (minutes <= 4)]
settled = result.displacement_m[result.good & (minutes > 4) & (minutes <= 9)]
east_m, north_m, up_m = settled.mean(axis=0)
print(f"peak: {np.linalg.norm(shaking, axis=1).max():.2f} m")
print(f"offset: {east_m:.2f} {north_m:.2f} {up_m:.2f} m east, north, up")
