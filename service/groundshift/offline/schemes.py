"""The schemes of Li et al. (2014), section 3, each of which leaves out part of the model."""

import math
from dataclasses import dataclass, replace
from typing import Final

from groundshift.engine.setup import EngineSettings, Product, StationSetup
from groundshift.engine.solutions import Method
from groundshift.models.geodesy import geodetic, local_axes
from groundshift.pipeline.files.inputs import Inputs
from groundshift_streams.errors import InputError

# The paper starts from a code solution. A fixed error of that size makes runs comparable.
APPROXIMATE_BY_M: Final = 1.0  # in each of east, north and up


@dataclass(frozen=True, slots=True)
class Scheme:
    """P is precise (final or SSR) and B broadcast; O is the orbit and C the clock."""

    method: Method
    name: str
    orbits: Product = "best"
    clocks: Product = "best"
    single_frequency: bool = False
    approximate_position: bool = False

    @property
    def label(self) -> str:
        return f"{self.method.name.lower()} {self.name}".strip()

    def lacks(self, inputs: Inputs) -> str | None:
        """What the files would have to hold for this scheme."""
        products = (self.orbits, self.clocks)
        if "broadcast" in products and not inputs.has_broadcast:
            return "broadcast ephemerides"
        if "best" in products and not inputs.has_precise:
            return "an SP3 file or SSR corrections"
        return None

    def settings(self, settings: EngineSettings) -> EngineSettings:
        return replace(
            settings,
            orbits=self.orbits,
            clocks=self.clocks,
            single_frequency=self.single_frequency,
            refine_position=not self.approximate_position,
        )

    def setup(self, setup: StationSetup) -> StationSetup:
        if not self.approximate_position or setup.position_m is None:
            return setup
        axes = local_axes(*geodetic(setup.position_m)[:2])
        x, y, z = (
            coordinate_m + APPROXIMATE_BY_M * math.fsum(axis[index] for axis in axes)
            for index, coordinate_m in enumerate(setup.position_m)
        )
        return replace(setup, position_m=(x, y, z))


# For each method, from best to worst as the paper finds them.
SCHEMES: Final = (
    Scheme(Method.TPP, "popc"),
    Scheme(Method.TPP, "pcbo", orbits="broadcast"),
    Scheme(Method.TPP, "pobc", clocks="broadcast"),
    Scheme(Method.TPP, "bobc", "broadcast", "broadcast"),
    Scheme(Method.VARIOMETRIC, "popc-geometry"),
    Scheme(Method.VARIOMETRIC, "popc", approximate_position=True),
    Scheme(Method.VARIOMETRIC, "bobc-lc", "broadcast", "broadcast", approximate_position=True),
    Scheme(Method.VARIOMETRIC, "bobc-l1", "broadcast", "broadcast", True, True),
    Scheme(Method.PPP, ""),
)
# Not the paper's: the network's corrections on top of precise products, and in place of them.
NETWORK_SCHEMES: Final = (
    Scheme(Method.NETWORK, "popc"),
    Scheme(Method.NETWORK, "bobc", "broadcast", "broadcast"),
)


def find_scheme(method: Method, name: str) -> Scheme:
    wanted = "-".join(name.lower().replace("_", " ").split())
    schemes = (*SCHEMES, *NETWORK_SCHEMES)
    for scheme in schemes:
        if scheme.method is method and scheme.name == wanted:
            return scheme
    choices = "; ".join(
        f"{owner.name.lower()} has {', '.join(s.name for s in schemes if s.method is owner)}"
        for owner in (Method.TPP, Method.VARIOMETRIC, Method.NETWORK)
    )
    raise InputError(f"the method {method.name.lower()} has no scheme {name!r}: {choices}")
