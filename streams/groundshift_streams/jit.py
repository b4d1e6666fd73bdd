"""How kernels are compiled and cached.

numba's own cache watches only the file that defines a kernel, so it serves stale code when a
callee in another file changes, and it refuses read-only directories. This one keys each kernel
on its module and every project module that it imports, and treats saving as optional.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import caching
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

Array = NDArray[Any]
Floats = NDArray[np.float64]
Vector = tuple[float, float, float]
# One element of a structured array. Kernels reach its fields as attributes.
Record = Any

_PROJECT_IMPORT = re.compile(rb"^from (groundshift[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_package_folders = {"groundshift_streams": Path(__file__).parent}


def cache_directory() -> Path:
    """Where compiled kernels and other things that can be computed again are kept."""
    chosen = os.environ.get("GROUNDSHIFT_CACHE_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("groundshift")


@functools.cache
def _source_and_imports(module: str) -> tuple[bytes, tuple[str, ...]]:
    """Digest of a project module's text, and the names that may be modules it imports."""
    package, *parts = module.split(".")
    if package not in _package_folders or not parts:
        return b"", ()
    try:
        source = _package_folders[package].joinpath(*parts).with_suffix(".py").read_bytes()
    except OSError:
        return b"", ()
    imports: list[str] = []
    for parent, names in _PROJECT_IMPORT.findall(source):
        imports.append(parent.decode())
        imports += [f"{parent.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(source).digest(), tuple(imports)


@functools.cache
def source_digest(module: str) -> str:
    """Of a project module's text, and of all that it imports from the project."""
    seen, waiting = {module}, [module]
    while waiting:
        for name in set(_source_and_imports(waiting.pop())[1]) - seen:
            seen.add(name)
            waiting.append(name)
    digests = b"".join(_source_and_imports(name)[0] for name in sorted(seen))
    return hashlib.sha256(digests).hexdigest()


@functools.cache
def _stamp(module: str) -> str:
    build = f"{numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}"
    return hashlib.sha256(f"{source_digest(module)} {build}".encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], source_file: str) -> None:
        self._module = function.__module__
        self._py_file = source_file
        package, *parts = self._module.split(".")
        if parts:
            _package_folders.setdefault(package, Path(source_file).parents[len(parts) - 1])

    def get_cache_path(self) -> str:
        return str(cache_directory() / "kernels" / f"{self._module}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return _stamp(self._module)

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_file: str) -> "_Locator":
        return cls(function, source_file)


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # a full refresh would import half a second of the compiler
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):  # compile again
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # a read-only or full disk costs only time
            super().save_overload(signature, result)


class _CalleeCache(_Cache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), "callee"


def _compile(function: Function, *, allocates: bool) -> Function:
    jit = functools.partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)
    dispatcher = jit()(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT hands the function back
        return function
    dispatcher._cache = _Cache(function)

    @functools.cache
    def callee() -> Any:
        """For other kernels to call: without Python's entry, it compiles much sooner."""
        inner = jit(no_cpython_wrapper=True)(function)
        inner._cache = _CalleeCache(function)
        return inner

    # Otherwise every constant argument gets a compilation of its own.
    dispatcher.get_call_template = lambda types, named: callee().get_call_template(
        tuple(map(numba.types.unliteral, types)), named
    )
    dispatcher.get_overload = lambda signature: callee().get_overload(signature)
    return cast("Function", dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that creates no arrays, so pays for no reference counts."""
    return _compile(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays, or calls one that returns them."""
    return _compile(function, allocates=True)
