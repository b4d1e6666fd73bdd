"""Runs each of the engine's kernels once, so that none compiles while data is waiting."""

import numpy as np

from groundshift.engine.adjustment.noise import noise_table
from groundshift.engine.engine import Engine
from groundshift.engine.history.pages import AnchoredSeries, Page
from groundshift.engine.products.ephemerides import warm_checks
from groundshift.engine.products.satellites import state_place
from groundshift.engine.setup import EngineSettings
from groundshift.engine.solutions import Method
from groundshift_streams.gnss.observations import EPOCH, OBSERVATION, EpochBatch


def warm_engine() -> None:
    Engine(EngineSettings()).solve(EpochBatch(np.zeros(1, EPOCH), np.zeros(0, OBSERVATION)))
    page = Page()
    AnchoredSeries(Method.TPP, noise_table()).solve(page.written, page.cells)
    warm_checks()
    state_place(0)
