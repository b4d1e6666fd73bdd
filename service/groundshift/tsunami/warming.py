"""Compiles or loads all that a forecast needs, so that the first one does not wait for it."""

import importlib

import numpy as np

from groundshift.tsunami.grid import Box, Grid
from groundshift.tsunami.ocean import Lift, Ocean
from groundshift.tsunami.okada import patch_displacements


def warm_up() -> None:
    patch_displacements(np.ones((1, 8)), np.zeros((2, 2)), np.empty((1, 3, 2), np.float32))
    grid = Grid.over(Box(0, 0, 1, 1), 30)
    ocean, everywhere = Ocean(grid, np.full(grid.shape, 100)), np.ones(grid.shape, np.float32)
    ocean.run(Lift(everywhere, np.s_[:, :]), 1, np.zeros((1, 2), np.int64))
    ocean.travel_times_s(everywhere > 0)
    importlib.import_module("groundshift.tsunami.figure")
