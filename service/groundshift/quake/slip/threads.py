"""Keeps the numerical libraries to one thread.

An inversion is thousands of small calls, and between them idle threads spin. That gains nothing
on a quiet machine, takes cores from the 1 Hz path, and is several times slower on a busy one.
"""

import contextlib
import ctypes
import importlib
from typing import Final

# A module that links each library, and that library's function.
SETTERS: Final = {
    "numpy._core._multiarray_umath": "scipy_openblas_set_num_threads64_",
    "scipy.linalg._flapack": "scipy_openblas_set_num_threads",
    "cutde.cpp_backend_double": "omp_set_num_threads",
}


def use_one_thread(package: str = "") -> None:
    """The libraries read their environment variables only on loading, which may be past.

    Naming one package spares importing the others.
    """
    for module in (name for name in SETTERS if name.startswith(package)):
        setter = SETTERS[module]
        with contextlib.suppress(ImportError, OSError, AttributeError):  # built in another way
            getattr(ctypes.CDLL(importlib.import_module(module).__file__), setter)(1)
