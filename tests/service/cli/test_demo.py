import json
import math
import signal
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.support.data import run_cli
from tests.support.service import is_alive, wait_for


@pytest.mark.timeout(600)
def test_the_earthquake_is_detected_sized_and_inverted_live_and_nothing_is_left(tmp_path):
    command = [sys.executable, "-m", "groundshift", "demo", "--port", "0", "--quake-after", "15"]
    command += ["--json", "--data-dir", tmp_path / "kept"]
    log = tmp_path / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as demo,
    ):
        try:
            truth = json.loads(demo.stdout.readline() or pytest.fail(log.read_text()))
            with httpx.Client(base_url=truth["url"], timeout=30, trust_env=False) as http:

                def inverted():
                    events = http.get("/v1/events").json()["events"]
                    return any(event["slip"] for event in events) and events

                (event,) = wait_for(inverted, 300, log.read_text)
                stations = http.get("/v1/stations").json()["stations"]
            family = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
    assert "Traceback" not in log.read_text()
    wait_for(lambda: not any(map(is_alive, family)))

    assert len(stations) == truth["stations"] == 36
    assert math.dist(*((e["longitude"], e["latitude"]) for e in (event, truth))) < 0.3
    assert event["magnitude"] == pytest.approx(truth["magnitude"], abs=0.3)
    assert event["slip"]["magnitude"] == pytest.approx(truth["magnitude"], abs=0.3)
    assert (tmp_path / "kept" / "events" / event["id"] / "updates.jsonl").is_file()


def test_it_says_how_to_subscribe_shows_the_ground_moving_and_stops_by_itself(tmp_path):
    options = ("--port", 0, "--stations", 6, "--quake-after", 0, "--duration", 16)
    result = run_cli("demo", *options, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "/v1/feed?stations=S001" in result.stdout
    assert "has moved most" in result.stdout
    assert not list(tmp_path.iterdir())


def test_without_a_correction_stream_the_stations_correct_one_another(tmp_path):
    command = [sys.executable, "-m", "groundshift", "demo", "--port", "0", "--stations", "4"]
    command += ["--no-corrections", "--quake-after", "3600", "--duration", "120", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as demo:
        try:
            url = json.loads(demo.stdout.readline())["url"]
            with httpx.Client(base_url=url, timeout=30, trust_env=False) as http:

                def corrected():
                    samples = http.get("/v1/stations/S001/displacement").json().get("samples", [])
                    return [each for each in samples if "network_corrected" in each["flags"]]

                sample = wait_for(corrected, 100)[0]
        finally:
            demo.send_signal(signal.SIGTERM)
    assert (sample["method"], sample["orbits"]) == ("network", "broadcast")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_cli("demo", "--port", taken.getsockname()[1])
    assert result.returncode == 2
    assert "in use; check --port" in result.stderr
