"""Runs one target under atheris.

atheris sees only Python bytecode, so compiled kernels count their own blocks and the counts are
passed on after each input.
"""

import importlib
import inspect
import itertools
import sys
import warnings
from pathlib import Path

import atheris
import numpy as np
from llvmlite import ir
from numba.core import lowering

BLOCK_COUNTS = np.zeros(16_384, np.uint8)


def count_kernel_blocks():
    lower_block = lowering.Lower.lower_block
    numbers = itertools.cycle(range(len(BLOCK_COUNTS)))
    byte = ir.IntType(8)

    def counting(self, block):
        if self.func_ir.func_id.modname.startswith("groundshift"):
            address = ir.IntType(64)(BLOCK_COUNTS.ctypes.data + next(numbers))
            self.builder.store(byte(1), self.builder.inttoptr(address, byte.as_pointer()))
        lower_block(self, block)

    lowering.Lower.lower_block = counting


def instrument_python():
    """Every function of the project but the kernels, whose bytecode numba must still read."""
    for name, module in list(sys.modules.items()):
        if not name.startswith("groundshift"):
            continue
        classes = [item for item in vars(module).values() if inspect.isclass(item)]
        for item in [item for owner in (module, *classes) for item in vars(owner).values()]:
            function = item if hasattr(item, "py_func") else inspect.unwrap(item)
            if inspect.isfunction(function) and function.__code__.co_filename == module.__file__:
                atheris.instrument_func(function)


def main():
    name, folder, *options = sys.argv[1:]
    count_kernel_blocks()
    target = importlib.import_module(f"tests.fuzz.targets.{name}")
    scratch = Path(folder, "input")
    corpus = Path(folder, "corpus")
    corpus.mkdir()
    warnings.simplefilter("error", RuntimeWarning)  # numpy's would reach the user's terminal
    for index, seed in enumerate(target.seeds()):
        (corpus / str(index)).write_bytes(seed)
        target.run(seed, scratch)  # compiles, so that compiling is not taken for a hang
    instrument_python()
    counters = [atheris._reserve_counter() for _ in BLOCK_COUNTS]

    def run(data):
        BLOCK_COUNTS[:] = 0
        target.run(data, scratch)
        for block in BLOCK_COUNTS.nonzero()[0].tolist():
            atheris._trace_branch(counters[block])

    atheris.Setup([sys.argv[0], *options], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
