"""The deployment files: by their validators, and by running their commands directly."""

import contextlib
import http.server
import importlib.metadata
import json
import os
import queue
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import pytest
import yaml

from groundshift import __version__
from tests.service.api.harness import READ, TOKENS, Api
from tests.support.data import ROOT, data_path, program
from tests.support.replay import replaying
from tests.support.service import RedisServer, free_port, wait_for

DEPLOY = ROOT / "deploy"
TOOLS = Path(sys.executable).parent
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))
ALERTS = DEPLOY / "prometheus/alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
SECRETS = {
    "GROUNDSHIFT_READ_TOKEN": "r" * 32,
    "GROUNDSHIFT_ADMIN_TOKEN": "a" * 32,
    "NTRIP_PASSWORD": "n@#%",
    "REDIS_PASSWORD": "secret",
}


def passes(tool, *arguments):
    path = TOOLS / tool if (TOOLS / tool).exists() else program(tool)
    result = subprocess.run([path, *arguments], capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.mark.parametrize(
    "command",
    [
        "hadolint deploy/Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
        "check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff",
    ],
)
def test_validators_accept(command):
    passes(*command.split())


def test_the_image_installs_the_system_libraries_that_pygrt_loads():
    pytest.importorskip("pygrt")
    paths = [each.locate() for each in importlib.metadata.files("pygrt-kit")]
    programs = [path for path in paths if path.is_file() and path.read_bytes()[:4] == b"\x7fELF"]
    needed = set(re.findall(r"NEEDED.*\[([a-z]+)", passes("readelf", "--dynamic", *programs)))
    beyond_libc = needed - {"ld", "libc", "libdl", "libm", "libpthread", "librt"}
    last_stage = (DEPLOY / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert beyond_libc == set(re.findall(r"(?<=apt-get install).* (lib[a-z]+)", last_stage))


def test_kubernetes_accepts_every_manifest_and_kustomize_lists_them():
    report = passes("kubernetes-validate", "--strict", *MANIFESTS)
    assert report.count(" passed ") == sum(path.read_text().count("\nkind:") for path in MANIFESTS)
    listing = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())
    assert sorted(DEPLOY / name for name in listing["resources"]) == MANIFESTS
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert listing["images"][0]["newTag"] == citation["version"] == __version__


def test_systemd_accepts_the_unit(tmp_path):
    text = (DEPLOY / "systemd/groundshift.service").read_text()
    (tmp_path / "groundshift.service").write_text(text.replace("/opt/groundshift/bin", str(TOOLS)))
    assert "groundshift" not in passes(
        "systemd-analyze", "verify", tmp_path / "groundshift.service"
    )


# Each alert, with a series, its healthy values and its unhealthy ones.
CASES = {
    "Down": ('up{job="groundshift"}', "1", "0"),
    "RedisDown": ("groundshift_redis_up", "1", "0"),
    "NoWorker": ('groundshift_processes{role="worker"}', "2", "0"),
    "NoAnalyst": ('groundshift_processes{role="analyst",active="true"}', "1", "0"),
    "ManyStationsDown": ("groundshift_station_up", "1", "0"),
    "StationDown": ("groundshift_station_up", "1", "0"),
    "StationGaps": ('groundshift_station_completeness_ratio{station="A"}', "0.99", "0.5"),
    "Late": ("groundshift_station_latency_seconds", "0.8", "9"),
    "StreamStale": ("groundshift_stream_age_seconds", "5", "900"),
    "SamplesDropped": ("groundshift_process_samples_dropped_total", "7", "7+5"),
    "ProcessProblem": ("groundshift_process_problems", "0", "1"),
    "ClockOffset": ("groundshift_process_clock_offset_seconds", "0.7", "-3600"),
}


def test_each_alert_is_quiet_in_health_and_fires_on_its_fault(tmp_path):
    assert {f"Groundshift{name}" for name in CASES} == set(RULES)
    tests = []
    for name, (series, healthy, faulty) in CASES.items():
        inputs = [{"series": series, "values": f"{healthy}x59 {faulty}x60"}]
        if name == "StationGaps":
            inputs.append({"series": 'groundshift_station_up{station="A"}', "values": "1x120"})
        firing = f'count(ALERTS{{alertname="Groundshift{name}",alertstate="firing"}})'
        checks = [
            {"expr": firing, "eval_time": "55m", "exp_samples": []},
            {"expr": firing, "eval_time": "100m", "exp_samples": [{"labels": "{}", "value": 1}]},
        ]
        tests.append({"interval": "1m", "input_series": inputs, "promql_expr_test": checks})
    (tmp_path / "cases.yml").write_text(yaml.dump({"rule_files": [str(ALERTS)], "tests": tests}))
    passes("promtool", "test", "rules", tmp_path / "cases.yml")


def test_prometheus_scrapes_with_its_token_and_hands_an_alert_on(tmp_path):
    alerts = queue.Queue()

    class Alertmanager(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            for alert in json.loads(self.rfile.read(int(self.headers["content-length"]))):
                alerts.put(alert["labels"]["alertname"])
            self.send_response(200)
            self.end_headers()

    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(RedisServer(tmp_path))
        api = Api(redis.url, tmp_path / "data", api={"tokens": TOKENS})
        stack.callback(api.close)
        manager = stack.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Alertmanager))
        threading.Thread(target=manager.serve_forever).start()
        stack.callback(manager.shutdown)
        text = (DEPLOY / "prometheus/prometheus.yml").read_text().replace("15s", "1s")
        text = text.replace(":8000", f":{api.port}").replace(":9093", f":{manager.server_port}")
        (tmp_path / "prometheus.yml").write_text(text)
        (tmp_path / "alerts.yml").write_text(re.sub(r"for: \w+", "for: 0s", ALERTS.read_text()))
        (tmp_path / "groundshift.token").write_text(f"{READ}\n")
        passes("promtool", "check", "config", tmp_path / "prometheus.yml")
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=series"]
        options += ["--web.listen-address=127.0.0.1:0", "--rules.alert.resend-delay=1s"]
        command = [program("prometheus"), *options]
        prometheus = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
        stack.callback(prometheus.kill)
        # Only a scrape that was let in can tell that no worker runs.
        while (name := alerts.get(timeout=90)) != "GroundshiftNoWorker":
            assert name != "GroundshiftDown"


def test_the_operations_page_explains_each_alert():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in RULES if name not in page] == []


def local_configuration(folder, redis_port, caster_port, api_port):
    """The example, with every address on this machine."""
    shutil.copytree(DEPLOY / "config", folder, dirs_exist_ok=True)
    for path in folder.iterdir():
        text = re.sub(r"caster\.example\.org:\d+", f"127.0.0.1:{caster_port}", path.read_text())
        for example, local in {
            "ntrips:": "ntrip:",
            "redis:6379": f"127.0.0.1:{redis_port}",
            "/var/lib/groundshift": str(folder / "data"),
            "0.0.0.0": "127.0.0.1",
            "port = 8000": f"port = {api_port}",
            "version = 1": "version = 1\ndate = 2026-05-22",
        }.items():
            text = text.replace(example, local)
        path.write_text(text)


@contextlib.contextmanager
def role_running(arguments, folder, port):
    arguments = [a.replace("/etc/groundshift", str(folder)) for a in arguments]
    arguments = [str(port) if argument == "8000" else argument for argument in arguments]
    with subprocess.Popen([TOOLS / "groundshift", *arguments], env=os.environ | SECRETS) as process:
        try:
            yield
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def container_arguments(role):
    deployment = next(yaml.safe_load_all((DEPLOY / f"kubernetes/{role}.yaml").read_text()))
    return deployment["spec"]["template"]["spec"]["containers"][0]["args"]


def test_the_containers_commands_make_a_service_with_the_metrics_that_alerts_use(tmp_path):
    station, ssr = data_path("live/aira/station.rtcm3"), data_path("live/aira/ssr.rtcm3")
    mounts = (f"AIRA00JPN0={station}", f"BCEP00BKG0={station}", f"SSRA02IGS0={ssr}")
    ports = {role: free_port() for role in ("worker", "analyst", "api")}
    assert set(COMPOSE["api"]["environment"]) == set(SECRETS)
    with contextlib.ExitStack() as stack:
        redis = RedisServer(tmp_path, "requirepass secret", program=program("redis-server"))
        redis.client.connection_pool.connection_kwargs["password"] = "secret"
        stack.enter_context(redis)
        _, caster = stack.enter_context(replaying(*mounts, "--speed", 60, "--wait", "--stay"))
        local_configuration(tmp_path / "etc", redis.port, caster["port"], ports["api"])
        for role, port in ports.items():
            arguments = container_arguments(role)
            assert [a for a in arguments if a not in ("--log-format", "json")] == COMPOSE[role][
                "command"
            ]
            stack.enter_context(role_running(arguments, tmp_path / "etc", port))
        web = stack.enter_context(httpx.Client(trust_env=False))

        def get(role, path, **options):
            with contextlib.suppress(httpx.TransportError):
                reply = web.get(f"http://127.0.0.1:{ports[role]}{path}", **options)
                return f"{reply.text}\n" if reply.status_code == 200 else None

        wait_for(lambda: all(get(role, "/readyz") and get(role, "/healthz") for role in ports), 200)
        token = {"Authorization": f"Bearer {SECRETS['GROUNDSHIFT_READ_TOKEN']}"}
        wait_for(
            lambda: "east_m" in (get("api", "/v1/stations/AIRA/displacement", headers=token) or "")
        )
        assert get("api", "/metrics") is None
        metrics = wait_for(lambda: get("api", "/metrics", headers=token))
    used = {
        name for rule in RULES.values() for name in re.findall(r"groundshift_\w+", rule["expr"])
    }
    assert used <= set(re.findall(r"# TYPE (\w+)", metrics))
