"""The paper's schemes on the ESBC day, as `groundshift assess` measures them."""

from benchmarks.accuracy.measures import ESBC_END_NS, inputs_of, position_of
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift.runtime.offline.assessment import assess_station

# Li et al. (2014), sections 3.1 and 3.2: GPS at GEONET stations in 2011, after 20 min.
PAPER = {
    "tpp popc": "a few cm",
    "tpp pcbo": "second best; under 5 cm at 5 min",
    "tpp pobc": "a few dm; over 10 cm at 5 min",
    "tpp bobc": "a few dm; over 10 cm at 5 min",
    "variometric popc-geometry": "a few cm",
    "variometric popc": "adds 20/13/18",
    "variometric bobc-lc": "adds about 10/10/50 more",
    "variometric bobc-l1": "adds 58/17/83 more",
    "ppp": "a few cm, once converged",
}


def assess_esbc(systems, end_ns=ESBC_END_NS):
    setup = StationSetup("", position_of("esbc"))
    return assess_station(inputs_of("esbc"), EngineSettings(systems=systems), setup, end_ns=end_ns)
