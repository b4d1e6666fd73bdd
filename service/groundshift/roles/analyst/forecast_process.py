"""The process in which forecasts are computed: a pickled job in, a pickled answer out.

It ends with its input, so also if the analyst is killed.
"""

import contextlib
import io
import os
import pickle
import sys
import zipfile
from dataclasses import dataclass, replace
from typing import Final

import msgspec

from groundshift.config.schema import AnalystConfig
from groundshift.quake.event import FORECAST_FILES, ForecastSummary, SlipSummary
from groundshift.quake.export.wording import EXERCISE_NOTE
from groundshift.quake.slip.model import SlipModel
from groundshift.tsunami.record import NoForecast, summarise
from groundshift_streams.errors import InputError

LENGTH_BYTES: Final = 8  # of the length that comes before an answer
_NICENESS: Final = 10  # behind samples, magnitudes and inversions


@dataclass(frozen=True, slots=True)
class ForecastJob:
    event_id: str
    model: SlipModel
    slip: SlipSummary  # as the event has published it
    exercise: bool


@dataclass(frozen=True, slots=True)
class Answer:
    summary: ForecastSummary | None = None
    forecast: bytes = b""  # JSON
    files: bytes = b""  # a zip archive
    problem: str | None = None  # for the operator: a file cannot be read


def answer(settings: AnalystConfig, job: ForecastJob | None) -> Answer:
    """With no job, it checks the files and compiles the kernels."""
    # These are slow to import, and the analyst imports this module too.
    from groundshift.tsunami.files import forecast_files
    from groundshift.tsunami.forecast import make_forecast
    from groundshift.tsunami.points import read_points
    from groundshift.tsunami.relief import open_relief
    from groundshift.tsunami.warming import warm_up

    with contextlib.ExitStack() as stack:
        try:
            points = read_points(settings.points_file) if settings.points_file else []
            relief = stack.enter_context(open_relief(settings.relief_file))
        except InputError as error:
            return Answer(problem=str(error))
        if job is None:
            warm_up()
            outside = [each for each in points if not relief.covers(each.longitude, each.latitude)]
            if points and outside == points:
                return Answer(problem=f"{settings.points_file}: no point lies inside {relief}")
            return Answer()
        try:
            extent = settings.tsunami_hours, settings.tsunami_resolution_arcmin
            outcome = make_forecast(job.model, relief, points, *extent)
        except (NoForecast, InputError) as reason:
            words = str(reason)
            for path in settings.relief_file:  # readers of events need not know our folders
                words = words.replace(str(path), path.name)
            return Answer(ForecastSummary(slip=job.slip, reason=words))

    summary, forecast = summarise(outcome.forecast, job.slip), outcome.forecast
    if job.exercise:  # so that it reaches the grids too
        forecast = msgspec.structs.replace(forecast, notice=f"{EXERCISE_NOTE}. {forecast.notice}")
    makers, content = forecast_files(replace(outcome, forecast=forecast)), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in FORECAST_FILES:
            archive.writestr(name, makers[name]())
    return Answer(summary, msgspec.json.encode(forecast), content.getvalue())


def serve() -> None:
    os.nice(_NICENESS)
    with (
        contextlib.suppress(EOFError, BrokenPipeError),
        os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answers,
    ):
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # libraries may print
        while True:
            content = pickle.dumps(answer(*pickle.load(sys.stdin.buffer)))
            answers.write(len(content).to_bytes(LENGTH_BYTES) + content)
            answers.flush()
