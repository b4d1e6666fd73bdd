"""The results of one version of the source: the working tree's, or a commit's."""

import hashlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.compare.cases import Case
from tests.support.data import ROOT

_PACKAGES = ("service", "streams")
_RUNNER = Path(__file__).with_name("runner.py")
_LIBRARIES = ("numpy", "numba", "scipy")  # another release may round differently


class CannotRun(Exception):
    pass


def _git(*words: str) -> bytes:
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise CannotRun(f"git {' '.join(words)}: {done.stderr.decode().strip()}")
    return done.stdout


def export(commit: str, cache: Path) -> Path:
    """The commit's packages, in a folder named by its hash."""
    folder = cache / _git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(dir=cache)
        archive = _git("archive", folder.name, *_PACKAGES)
        subprocess.run(["tar", "-x", "-C", partial], input=archive, check=True)
        Path(partial).rename(folder)
    return folder


def _file_name(case: Case) -> str:
    """Changes with the case's arguments and with the libraries, so no stale result is used."""
    recipe = json.dumps([case, *map(version, _LIBRARIES)], sort_keys=True)
    return f"{case.name.replace('/', '.')}.{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"


def results(source: Path, cases: Sequence[Case], folder: Path) -> Iterator[dict[str, Any]]:
    """In the order of the cases. Only those that `folder` does not hold yet are run."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / _file_name(case) for case in cases]
    missing = {path: case for path, case in zip(paths, cases, strict=True) if not path.exists()}
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(source / package) for package in _PACKAGES),
        "OPENBLAS_NUM_THREADS": "1",  # sums over threads come in no fixed order
        "OMP_NUM_THREADS": "1",
    }
    with tempfile.NamedTemporaryFile("w", suffix=".json") as jobs:
        json.dump([(case.kind, case.arguments, str(path)) for path, case in missing.items()], jobs)
        jobs.flush()
        command = [sys.executable, "-P", str(_RUNNER), jobs.name]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as child:
            try:
                imported = child.stdout.readline().strip()
                if not Path(imported).is_relative_to(source):
                    raise CannotRun(f"Groundshift was not imported from {source}: {imported}")
                for path, case in zip(paths, cases, strict=True):
                    if path in missing and child.stdout.readline().strip() != str(path):
                        raise CannotRun(f"{source}: the process ended during {case.name}")
                    result = pickle.loads(path.read_bytes())
                    if "crash" in result:  # the machine may be to blame, so try again next time
                        path.unlink()
                    yield result
            finally:
                child.kill()
