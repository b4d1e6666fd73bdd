"""A station's state and an epoch's scratch space, as the sum of what each stage owns."""

from typing import Annotated

from groundshift.engine.adjustment.least_squares import Fit
from groundshift.engine.continuity.arcs import Arcs
from groundshift.engine.continuity.easing import Trust
from groundshift.engine.continuity.joining import Joining
from groundshift.engine.continuity.link import Link
from groundshift.engine.continuity.phases import Phases
from groundshift.engine.continuity.timing import Timing
from groundshift.engine.estimators.filter import Filtering
from groundshift.engine.estimators.fixing import Fixing
from groundshift.engine.estimators.live import LiveSeries
from groundshift.engine.estimators.ppp import Ppp, PppPosition
from groundshift.engine.network.series import NetworkSeries
from groundshift.engine.network.sharing import Sums
from groundshift.engine.reference.background import Background
from groundshift.engine.reference.holds import Hold
from groundshift.engine.reference.positions import Positions
from groundshift.engine.reference.rest import Rest
from groundshift.engine.reference.returning import Trend
from groundshift.engine.reference.wander import Recent, Wander
from groundshift.engine.residuals.modelling import Residuals, Tracking
from groundshift.engine.residuals.site import CodeFit, Site
from groundshift.engine.residuals.sources import SourceChoice
from groundshift.engine.residuals.tracking import Signals
from groundshift.engine.told import Monument
from groundshift_streams.jit import Floats
from groundshift_streams.records import Byte, Int32, Record, Triple


class LastEpoch(Record):
    outcome: Byte
    satellites: Int32  # how many got as far as that
    flags: int  # of the last solution


class Station(Record):
    """A durable field is stored under its path from here, so these names stay too."""

    monument: Monument
    last: LastEpoch
    # residuals
    site: Site
    choice: SourceChoice
    tracking: Tracking
    # continuity
    timing: Timing
    link: Link
    trust: Trust
    arcs: Arcs
    # estimators
    live: LiveSeries
    ppp: Ppp
    # reference
    positions: Positions
    hold: Hold
    rest: Rest
    wander: Wander
    recent: Recent
    trend: Trend
    background: Background
    # network
    sums: Sums
    network: NetworkSeries  # a copy for checkpoints; the corrector has the live one


class Scratch(Record):
    """Nothing in it outlasts an epoch, but the sun's place serves all stations."""

    time_ns: int
    sun_ecef_m: Triple
    flags: int
    variance_m2: Triple  # of the live series
    added_m: Annotated[Floats, 2, 3]  # by the engine itself at this epoch: to TPP, and variometric
    # residuals
    signals: Signals
    codes: CodeFit
    residuals: Residuals
    # continuity
    joining: Joining
    phases: Phases
    # estimators
    series_fit: Fit
    filtering: Filtering
    fixing: Fixing
    ppp: PppPosition
