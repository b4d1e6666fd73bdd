"""Changing a running service."""

import signal
from unittest import mock

from groundshift.config.roster import put_station
from groundshift.config.schema import Config
from groundshift.roles.worker import ingest
from groundshift.roles.worker.assignment import Assignment
from groundshift.roles.worker.dating import Calendar
from groundshift.roles.worker.ephemerides import KnownEphemerides
from groundshift.roles.worker.membership import Membership
from groundshift.roles.worker.outbox import Outbox
from groundshift.roles.worker.sharing import WorkerContext
from groundshift.simulate.streams import CORRECTIONS
from groundshift.store.status import ProcessStatus
from groundshift_streams.ntrip.urls import parse_url
from tests.support.on_air import OnAir, scenario_of
from tests.support.service import FeedClient, redis_server, running_service, wait_for, with_redis


def test_a_caster_that_is_no_longer_allowed_is_closed_to_redirects_too(tmp_path, monkeypatch):
    monkeypatch.setattr(ingest, "StreamClient", clients := mock.Mock(return_value=mock.AsyncMock()))
    wide, narrow = (Config(api={"allowed_casters": names}) for names in (["a", "b"], ["a"]))

    async def check(redis):
        await put_station(redis, wide, {"id": "A", "url": "ntrip://a/A"})
        context = WorkerContext(
            "worker-1", Calendar(None), KnownEphemerides(), mock.Mock(), mock.Mock(), None
        )
        assignment = Assignment(wide, redis, context, Outbox(redis, "worker-1", 1))
        membership = Membership(redis, lambda: ProcessStatus(id="worker-1", role="worker"), 1)
        for config, allowed in ((wide, True), (narrow, False)):
            await membership.follow_changes(latest := await membership.renew())
            await assignment.arrange(config, membership, latest.workers)
            assert clients.call_args.kwargs["options"].may_follow(parse_url("b/A")) == allowed

    with redis_server(tmp_path) as url:
        with_redis(url, check)


def test_stations_change_while_the_rest_run_on(tmp_path):
    scenario = scenario_of(["STEADY", "GOES", "COMES", "POSTED", "MOVES"])
    with OnAir(scenario) as air:

        def config(*names, keys="", casters='["127.0.0.1"]'):
            shared, *tables = air.config(keys).split("[[stations]]")
            chosen = [table for name, table in zip(air.names, tables, strict=True) if name in names]
            api = f"[api]\nport = 0\nallowed_casters = {casters}"
            return "[[stations]]".join([shared, *chosen]) + api

        def reload(text):
            service.write_config(text)
            service.process.send_signal(signal.SIGHUP)

        def await_running(*names):
            def listed():
                return {
                    each["id"]: each["state"] for each in service.get("/v1/stations")["stations"]
                }

            air.play_until(lambda: listed() == dict.fromkeys(names, "ok"), speed=20)
            wait_for(lambda: set(filter(air.caster.listeners, air.names)) == set(names))

        def post(**fields):
            return service.request("POST", "/v1/stations", json=fields)

        def problems():
            return str([each["problems"] for each in service.get("/v1/processes")["processes"]])

        with (
            running_service(tmp_path, config("STEADY", "GOES", "MOVES")) as service,
            FeedClient(service) as heard,
        ):
            air.wait_for_listeners(["STEADY", CORRECTIONS])
            await_running("STEADY", "GOES", "MOVES")
            anchor = wait_for(lambda: heard.samples["MOVES"])[-1]["anchor"]
            moved = air.caster.url("MOVES").replace("127.0.0.1", "localhost")
            reload(config("STEADY", "COMES", "MOVES").replace(air.caster.url("MOVES"), moved))
            await_running("STEADY", "COMES", "MOVES")
            air.play_until(lambda: service.station("MOVES")["source"] == moved)
            air.play(1)
            air.play_until(lambda: not air.behind(heard, ["MOVES"]))
            assert service.station("MOVES")["counts"]["samples"] > 1
            assert heard.samples["MOVES"][-1]["anchor"] == anchor

            reload(config("STEADY", keys='methods = ["rtk"]'))
            wait_for(lambda: "methods[1]" in problems())
            assert "methods[1]" in service.request("POST", "/v1/reload").text
            reload(config("STEADY", keys='data_dir = "elsewhere"'))
            wait_for(lambda: "data_dir needs a restart" in problems())
            await_running("STEADY", "COMES", "MOVES")

            assert post(id="POSTED", url=air.caster.url("POSTED")).is_success
            assert post(id="OTHER", url=moved).status_code == 403
            assert post(id="=1+1", url=air.caster.url("GOES")).status_code == 422
            assert service.request("DELETE", "/v1/stations/COMES").is_success
            await_running("STEADY", "POSTED", "MOVES")

            service.write_config(config("STEADY", "COMES", casters="[]"))
            assert service.request("POST", "/v1/reload").is_success
            await_running("STEADY")
            wait_for(lambda: "POSTED, as set through the API, is ignored" in problems())
            air.wait_until_heard(heard, ["STEADY"])
            assert air.lost_and_repeated(heard.samples["STEADY"], 2) == ([], 0)

            # Another engine takes over from the checkpoint.
            reload(config("STEADY", keys='methods = ["tpp", "variometric"]'))
            path = "/v1/stations/STEADY/displacement"
            air.play_until(
                lambda: service.request("GET", f"{path}?method=variometric").json().get("samples")
            )
            first, *_, last = service.get(path)["samples"]
            assert last["anchor"] == first["anchor"]
