"""What a user may decide about an inversion."""

from dataclasses import dataclass, field

from groundshift.quake.slip.earth import Earth, HalfSpace
from groundshift.quake.slip.fault import MOST_PATCHES
from groundshift.quake.slip.inputs import Mechanism, require_range
from groundshift.quake.slip.slab import Slab, SlabZones
from groundshift_streams.errors import InputError


@dataclass(frozen=True, slots=True)
class SlipSettings:
    mechanism: Mechanism | None = None
    slab: Slab | SlabZones | None = None
    either_plane: bool = False  # the mechanism's auxiliary plane may be the fault as well
    earth: Earth = field(default_factory=HalfSpace)
    patches: int = 300  # about this many, unless `patch_km` is set
    patch_km: float | None = None
    size_km: tuple[float, float] | None = None  # length and width; otherwise from the magnitude
    bottom_dip_deg: float | None = None  # the mechanism's dip is then that of the top edge
    rake_range_deg: float = 30.0  # to either side

    def __post_init__(self) -> None:
        require_range("the number of patches", self.patches, 9, MOST_PATCHES)
        require_range("the rake range", self.rake_range_deg, 0, 80, " degrees")
        if self.patch_km is not None:
            require_range("the patch size", self.patch_km, 0.1, 200, " km")
        if self.size_km is not None:
            require_range("the fault's length", self.size_km[0], 1, 2000, " km")
            require_range("the fault's width", self.size_km[1], 1, 500, " km")
        if self.bottom_dip_deg is not None:
            require_range("the bottom dip", self.bottom_dip_deg, 1, 90, " degrees")
            if self.mechanism is None or self.slab is not None:
                raise InputError("a bottom dip needs a mechanism, and cannot go with a slab")
