"""Fill the kernel cache, so that neither a container's start nor a test waits for the compiler."""

import subprocess
import sys
import time

# The two halves compile side by side.
_PARTS = (
    "from groundshift.pipeline.pipeline import warm_up; warm_up()",
    """
from groundshift.simulate.scenario import Scenario, scattered_stations
from groundshift.simulate.streams import RtcmNetwork
from groundshift.tsunami.warming import warm_up
from groundshift_streams.rtcm.decoder import Decoder

warm_up()
Decoder().feed([])
RtcmNetwork(Scenario(scattered_stations(1))).advance(1)

from groundshift.engine.network.corrector import warm_network

warm_network()
""",
)

if __name__ == "__main__":
    print("Compiling the kernels; the first time, this takes about a minute.", flush=True)
    started_s = time.monotonic()
    processes = [subprocess.Popen([sys.executable, "-c", part]) for part in _PARTS]
    if any([process.wait() for process in processes]):  # noqa: C419 - wait for all
        sys.exit("The kernels did not compile.")
    print(f"Ready after {time.monotonic() - started_s:.0f} s.")
