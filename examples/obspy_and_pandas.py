"""Filter a station's displacements with ObsPy, and sum them up with pandas.

python examples/obspy_and_pandas.py station.rtcm3 ssr.rtcm3
"""

import sys

import groundshift

result = groundshift.process(sys.argv[1:])

stream = result.to_obspy()
stream.filter("highpass", freq=1 / 200)
for trace in stream:
    print(f"{trace.id}: {1000 * trace.std():.1f} mm RMS at periods under 200 s")

frame = result.to_pandas()
print(frame[["east_m", "north_m", "up_m", "satellites"]].resample("5min").mean())
