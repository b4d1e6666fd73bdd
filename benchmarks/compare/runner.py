"""Runs cases on whichever Groundshift is on the path, and saves what each gave.

Its argument is a JSON file that lists each case's kind, arguments and result file. It prints a line
as each is saved. A result is a dictionary of plain values and arrays, with one of the keys
`series`, `files`, `refusal` and `crash`.
"""

import contextlib
import io
import json
import pickle
import runpy
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any

import numpy as np

import groundshift

Result = dict[str, Any]

_VECTORS = ("displacement_m", "sigma_m", "velocity_m_s")
_LABELS = ("flags", "quality", "orbits", "satellites", "anchor", "method")


def _process(arguments: dict[str, Any]) -> Result:
    try:
        result = groundshift.process(**arguments)
    except groundshift.InputError as error:
        return {"refusal": str(error)}
    samples = result.samples()
    series = {name: np.array(getattr(result, name)) for name in ("time", *_VECTORS)}
    for name in _LABELS:
        series[name] = np.array([sys.intern(str(getattr(s, name))) for s in samples], object)
    position_m = np.array(result.position_m or [np.nan] * 3)
    return {"series": series, "position_m": position_m, "warnings": list(result.warnings)}


def _content(path: Path) -> Any:
    text = path.read_text("utf-8")
    return list(map(json.loads, text.splitlines())) if path.suffix == ".jsonl" else json.loads(text)


def _command(words: list[str]) -> Result:
    """In this process, which spares each command the imports and the loading of kernels."""
    errors, status = io.StringIO(), 0
    with tempfile.TemporaryDirectory() as output:
        sys.argv = ["groundshift", *words, "-o", output]
        try:
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
                runpy.run_module("groundshift", run_name="__main__")
        except SystemExit as ending:
            status = ending.code
        if status:
            return {"refusal": f"exit {status}: {errors.getvalue().strip()}"}
        paths = sorted(Path(output).rglob("*.*json*"))
        files = {path.relative_to(output).as_posix(): _content(path) for path in paths}
    return {"files": files, "warnings": errors.getvalue().strip().splitlines()}


def main() -> None:
    jobs = json.loads(Path(sys.argv[1]).read_text("utf-8"))
    print(groundshift.__file__, flush=True)
    for kind, arguments, target in jobs:
        try:
            result = _process(arguments) if kind == "process" else _command(arguments)
        except Exception:
            result = {"crash": traceback.format_exc()}
        # Another comparison may be reading the same cache.
        with tempfile.NamedTemporaryFile(dir=Path(target).parent, delete=False) as file:
            pickle.dump(result, file)
        Path(file.name).replace(target)
        print(target, flush=True)


if __name__ == "__main__":
    main()
