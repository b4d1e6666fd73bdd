"""What users have built on the release dc95002, and what they have stored with it, still works.

Neither the folder nor the list is ever written again.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from websockets.sync.client import connect

from tests.compatibility import surface
from tests.compatibility.takeover import taken_over
from tests.support.on_air import displacements_m
from tests.support.service import FeedClient, wait_for

HERE = Path(__file__).parent
STEP_M = 0.02


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with taken_over(HERE / "folder-dc95002.tar.xz", tmp_path_factory.mktemp("old")) as run:
        yield run


def as_released(today, released):
    """Without the keys that were added since, which an old client does not look at."""
    if isinstance(today, dict) and isinstance(released, dict):
        return {key: as_released(today[key], released[key]) for key in released if key in today}
    if isinstance(today, list) and isinstance(released, list) and len(today) == len(released):
        return list(map(as_released, today, released))
    return today


def each_series(run):
    """Its name, what the release published, and what is there today."""
    for series, old in run.replies["samples"].items():
        name, method = series.split()
        path = f"/v1/stations/{name}/displacement"
        yield series, old, run.service.get(path, start=old[0]["time"], method=method)["samples"]


def test_every_released_name_is_still_there(run):
    """First, since some metrics go once the streams have been silent for a while."""
    released = set((HERE / "surface-dc95002.txt").read_text().splitlines())

    def broken():
        return surface.broken_promises(released, surface.lines(run.service))

    wait_for(lambda: not broken(), 10, broken)  # a role's metrics come with its first report


def test_every_sample_reads_back(run):
    for series, old, today in each_series(run):
        assert len(old) > 150
        assert as_released(today[: len(old)], old) == old, series


def test_every_update_and_file_of_the_event_reads_back(run):
    old = run.replies["updates"]
    assert [event["id"] for event in run.service.get("/v1/events")["events"]] == [old[0]["id"]]
    path = f"/v1/events/{old[0]['id']}"
    today = run.service.get(f"{path}/updates")["updates"]
    assert as_released(today[: len(old)], old) == old
    assert [each["update"] for each in today] == list(range(1, len(today) + 1))
    assert run.service.get(f"{path}/detail")["stations"]
    assert set(run.service.get(f"{path}/files")["files"]) >= set(run.replies["files"])
    assert run.service.get(f"{path}/files/slip.geojson")["features"]
    assert old[0]["id"] in run.service.request("GET", f"{path}/files/event.xml").text


def test_each_series_goes_on_from_its_offset(run):
    for series, old, today in each_series(run):
        onward = today[len(old) :]
        offset_m = displacements_m(old[-5:]).mean(axis=0)
        step_m = np.abs(displacements_m(onward[:5]).mean(axis=0) - offset_m).max()
        print(f"{series}: offset {np.linalg.norm(offset_m):.2f} m, step {100 * step_m:.2f} cm")
        assert np.abs(offset_m).max() > 2 * STEP_M, series  # so a start from zero would show
        assert len(onward) >= run.seconds - 3, series
        # PPP without a position is still converging: it wanders by more than 2 cm, and says so.
        converging = "converging" in old[-1]["flags"]
        assert step_m < (old[-1]["sigma_up_m"] if converging else STEP_M), series
        assert onward[-1]["quality"] == old[-1]["quality"], series


def test_the_feed_takes_its_released_parameters_and_pub_sub_its_channel(run):
    old = run.replies["samples"]["0550 variometric"]
    query = f"?stations=0550&method=variometric&since={old[0]['time']}"
    with FeedClient(run.service, f"{query}&format=json") as client:
        wait_for(lambda: client.events and len(client.samples["0550"]) > len(old))
    assert list(client.samples) == ["0550"]
    assert as_released(client.samples["0550"][: len(old) - 1], old[1:]) == old[1:]
    assert client.events[0].keys() >= run.replies["updates"][0].keys()
    assert run.published["0550"][0].keys() >= old[0].keys()
    url = f"{run.service.url.replace('http', 'ws')}/v1/feed{query}&format=earthscope"
    with connect(url, proxy=None, max_queue=None) as connection:
        line = json.loads(connection.recv(60))
    assert line.keys() >= {"time", "Q", "type", "SNCL", "coor", "err", "rate"}


def test_a_name_that_goes_and_a_new_demand_are_broken_promises():
    released = {"process | takes files", "process | requires files"}
    assert surface.broken_promises(released, {"process | takes files", "new | requires x"}) == []
    assert surface.broken_promises(released, {"process | requires date"}) == [
        "demanded: process | requires date",
        "gone: process | takes files",
    ]
