"""Live forecasts against a real Redis, on simulated displacements and a made-up coast."""

import asyncio
import io
import json
import zipfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from msgspec.structs import replace

from groundshift.config.schema import AnalystConfig
from groundshift.quake.event import FORECAST_FILES, Event, SlipSummary
from groundshift.roles.analyst.forecaster import Forecaster
from groundshift.roles.analyst.problems import Problems
from groundshift.store.event_files import FORECAST, FORECAST_ARCHIVE, EventFiles
from tests.service.roles.analyst.stand_ins import running_analyst, send, web_server
from tests.service.roles.analyst.test_role import PATIENCE_S, ask, event_when
from tests.service.tsunami.seas import thrust_model, write_relief
from tests.support.grids import write_grid
from tests.support.service import RedisServer, wait_for
from tests.support.shaking import Ground


def test_the_event_and_its_webhook_carry_the_last_models_forecast(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    ground, posts = Ground.grid(4, 30, 320), []
    ground.shake(60, 7.4, (3, 4))
    longitude, latitude = np.arange(137, 143, 0.1), np.arange(33, 39, 0.1)
    write_grid(
        tmp_path / "relief.nc", longitude, latitude, lambda x, _: 4000 * (139.5 - x).clip(-1, 1)
    )
    (tmp_path / "points.csv").write_text("point,longitude,latitude\nbuoy,141,36\nhill,137.5,36\n")
    sea = 'relief_file = "relief.nc"\npoints_file = "points.csv"\ntsunami_hours = 0.3\n'

    def receiver(path, headers, body):
        posts.append(json.loads(body))
        return 200, b""

    def is_complete(event):
        return event.status == "final" and event.forecast and event.forecast.slip == event.slip

    with (
        RedisServer(tmp_path) as redis,
        web_server(receiver) as url,
        running_analyst(tmp_path, redis.url, f'{sea}webhook_url = "{url}"\n'),
    ):
        send(redis.url, ground, 0, 320)
        event = event_when(redis, is_complete)
        wait_for(lambda: posts and posts[-1]["update"] == event.update)
        stored = ask(redis, lambda store: store.product(event.id, FORECAST))
        archive = EventFiles(tmp_path / "data" / "events")
        wait_for(lambda: archive.latest() == [event])

    buoy, hill = event.forecast.points
    assert buoy.peak_m > 0.002
    assert hill.note.startswith("refused")
    assert posts[-1]["forecast"]["points"][0]["peak_m"] == buoy.peak_m
    assert "not an official warning" in posts[-1]["forecast"]["notice"]
    assert max(json.loads(stored)["levels_m"]["buoy"]) == buoy.peak_m
    files = zipfile.ZipFile(io.BytesIO(archive.read(event.id, FORECAST_ARCHIVE)))
    assert tuple(files.namelist()) == FORECAST_FILES


def test_models_replace_each_other_and_faults_are_reported_and_outlived(tmp_path):
    settings = AnalystConfig(relief_file=tmp_path / "relief.nc", tsunami_hours=0.1)
    tracks, problems = {"a": SimpleNamespace(slip_model=thrust_model(180.6))}, Problems()
    event = Event(id="a", time="", origin_time="", longitude=0, latitude=0, depth_km=0, stations=9)

    async def main():
        forecaster = Forecaster(settings, problems, drill=True)
        task = asyncio.create_task(forecaster.run())

        async def forecast_of(*magnitudes):
            for magnitude in magnitudes:
                forecaster.offer([replace(event, slip=SlipSummary(magnitude, 3, 1))], tracks)
            async with asyncio.timeout(PATIENCE_S):
                while not forecaster.finished:
                    await asyncio.sleep(0.05)
            products = forecaster.deliver(tracks)
            return tracks["a"].forecast, products[0].content

        summary, _ = await forecast_of(7.0)
        assert "could not be computed" in summary.reason
        assert "relief.nc: No such file" in problems.current()[0]

        write_relief(tmp_path / "relief.nc", lambda longitude, _: 0 * longitude + 500)
        summary, content = await forecast_of(7.1)
        assert ("lies under land" in summary.reason, content) == (True, b"")
        assert problems.current() == ()

        write_relief(tmp_path / "relief.nc")
        process = psutil.Process(forecaster._process.pid)
        assert process.nice() > psutil.Process().nice() or process.nice() == 19
        process.kill()
        summary, content = await forecast_of(7.2, 7.3, 7.4)
        assert (summary.slip.magnitude, summary.reason) == (7.4, None)
        assert json.loads(content)["notice"].startswith("EXERCISE")

        process = psutil.Process(forecaster._process.pid)
        task.cancel()
        await asyncio.wait([task])
        assert not process.is_running()

    asyncio.run(main())


def test_points_need_relief():
    with pytest.raises(ValueError, match="need a relief_file"):
        AnalystConfig(points_file="points.csv")
