import json

import numpy as np
import pytest

from benchmarks.speed import live, pages, peers, report
from benchmarks.speed.parts import QUICK, holds
from tests.support.data import data_path, program


@pytest.mark.parametrize("path", pages.PAGES, ids=lambda path: path.name)
def test_the_docs_show_the_saved_results(path):
    page = path.read_text("utf-8")
    assert "<!-- benchmarks:" in page
    assert pages.filled(page, json.loads(pages.RESULTS.read_text())) == page


def test_a_miss_is_reported_and_what_was_not_measured_is_left_out():
    table = report.targets({"methods": {"tpp": {"network_us": 101.0}}, "national": None})
    assert table.splitlines()[2:] == ["| Decoder and engine, TPP | 100 µs | 101 µs | **no** |"]


def test_a_sample_that_never_came_counts_as_lost():
    data_path("live/stromlo")
    client = live.Client(np.arange(3), live.SETTLING_S + 2, names_them=False)
    client.received_s[:] = 0.25
    client.received_s[-1, 0] = np.nan
    found = live.delivery([client], np.zeros(client.received_s.shape))
    assert (found["lost"], found["latency_ms"]["p99"]) == (1, 250)
    assert not holds(found)


def test_both_rtklibs_solve_with_most_satellites(tmp_path):
    data_path("live/stromlo"), program("rnx2rtkp")
    found = peers.measure(tmp_path, QUICK)
    assert min(found[name]["satellites"] for name in ("debian", "pyrtklib5")) >= 25


def test_a_small_live_run_accounts_for_every_sample_and_process():
    data_path("live/stromlo")
    run = live.run(4, 2, clients=3)
    assert (run["lost"], run["repeated"]) == (0, 0)
    assert {"worker", "api", "analyst", "redis"} <= run["memory_mb"].keys()
    assert run["redis"]["samples"] >= 4 * 2
    assert "4 stations for 2 s, 3 clients" in report.processes({"fanout": run})
