import json

from typer.testing import CliRunner

from groundshift.cli.main import build_app
from groundshift.store.status import NetworkStatus, ProcessStatus
from groundshift_streams.errors import InputError
from tests.service.api.harness import READ, TOKENS, WORKER, event
from tests.support.service import wait_for


def status(*arguments):
    words = ["status", *map(str, arguments)]
    return CliRunner().invoke(build_app(words), words, env={"COLUMNS": "120"})


def test_a_service_without_an_analyst_is_not_healthy(api):
    result = status(api.url)
    assert result.exit_code == 1
    assert "Problem: no analyst is running" in result.output
    assert "no analyst" in json.loads(status(api.url, "--json").output)["problems"][0]


def test_a_healthy_network(api):
    api.report_analyst()
    api.report(satellites=21, latency_s=0.31, completeness=0.99)
    api.run(api.events.publish(event(magnitude=8.84, magnitude_type="Mpgd")))
    result = status(api.url)
    assert result.exit_code == 0
    assert "Stations: 3 ok" in result.output
    assert "Mpgd 8.8" in result.output
    assert "AIRA ok 21 - 0.31 s 99%" in " ".join(result.output.split())


def test_it_says_who_corrects_whom_or_why_no_one_does(start_api):
    api = start_api(stations=["A", "B", "C"])
    api.report(["A"], network=NetworkStatus(references=tuple("BDEFG"), left=("C",)))
    api.report(["B"], network=NetworkStatus(reason="too far"))
    wait_for(lambda: "too far" in status(api.url).output)
    words = " ".join(status(api.url).output.split())
    assert "1 of 2 stations are corrected by their neighbours 1 not corrected: too far" in words
    assert "corrected by B, D, E and 2 more; set aside: C" in words


def test_a_fault_is_shown_as_text_and_sets_the_exit_code(start_api):
    api = start_api(stations=[f"S{index}" for index in range(50)])
    api.report_analyst()
    api.report(["S7"], state="down", reason="[/b] refused\x1b[2J")
    result = status(api.url)
    assert result.exit_code == 1
    assert "[/b] refused [2J" in result.output
    assert "S8" not in result.output
    assert "S8" in status(api.url, "--all").output

    api.report()
    wait_for(lambda: status(api.url).exit_code == 0)
    api.report(process=ProcessStatus(id=WORKER, role="worker", problems=("the disk is full",)))
    result = status(api.url, "--json")
    assert result.exit_code == 1
    assert json.loads(result.output)["processes"][-1]["problems"] == ["the disk is full"]


def test_the_port_and_token_come_from_a_configuration(start_api, tmp_path):
    api = start_api(api={"tokens": TOKENS})
    api.report_analyst()
    assert isinstance(status(api.url).exception, InputError)
    assert status(api.url, "--token", READ).exit_code == 0
    path = tmp_path / "groundshift.toml"
    path.write_text(
        f'[api]\nport = {api.port}\ntokens = [{{token = "{READ}"}}]\n'
        '[[stations]]\nid = "A"\nurl = "tcp://127.0.0.1:2101"\n'
    )
    assert status(path).exit_code == 0
    api.stop()
    assert "no service answers" in str(status(path).exception)
    api.start()
