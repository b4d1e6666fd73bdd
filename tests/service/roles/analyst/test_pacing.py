import numpy as np
import pytest

from groundshift.quake.samples import SAMPLE, seconds_of
from groundshift.roles.analyst.pacing import Pacer, TimeWentBack

BASE_S = 1_400_000_000


def pacer_of(stations):
    pacer = Pacer()
    pacer.renumber(np.full(stations, -1))
    return pacer


def add(pacer, times_s, now_s):
    """Takes each station's time; gives (second, [(station, its second), ...]) for each release."""
    samples = np.zeros(len(times_s), SAMPLE)
    samples["station"] = list(times_s)
    samples["time_ns"] = [BASE_S * 10**9 + round(time_s * 1e9) for time_s in times_s.values()]
    return [
        (second - BASE_S, sorted(zip(due["station"], seconds_of(due) - BASE_S, strict=True)))
        for second, due in pacer.add(samples, now_s)
    ]


def test_a_slow_station_delays_nothing_and_loses_nothing():
    pacer = pacer_of(3)
    add(pacer, {0: 10, 1: 10, 2: 10}, 0)
    assert add(pacer, {0: 11}, 1) == []
    assert add(pacer, {1: 11}, 1.1) == [(11, [(0, 11), (1, 11)])]
    assert add(pacer, {2: 11}, 1.9) == []
    assert add(pacer, {0: 12, 1: 12}, 2) == [(12, [(0, 12), (1, 12), (2, 11)])]


def test_the_survivors_of_an_outage_set_the_pace():
    pacer = pacer_of(9)
    add(pacer, dict.fromkeys(range(9), 10), 0)
    add(pacer, {0: 11}, 1)
    assert [second for second, _ in add(pacer, {0: 13}, 3)] == [11, 13]


@pytest.mark.parametrize("wrong_s", [600, 604_800, -604_800])
def test_a_station_with_a_wrong_clock_moves_nothing(wrong_s):
    pacer = pacer_of(3)
    add(pacer, {0: 0, 1: 0, 2: 0}, 0)
    for second in range(1, 30):  # the others report every 30 s
        assert add(pacer, {2: wrong_s + second}, second) == []
    assert [second for second, _ in add(pacer, {0: 30, 1: 30}, 30)] == [30]


def test_a_second_at_a_high_rate_waits_for_its_last_sample():
    pacer = pacer_of(1)
    add(pacer, {0: 10}, 0)
    assert add(pacer, {0: 10.5}, 0.5) == []
    assert add(pacer, {0: 11}, 1) == [(11, [(0, 11), (0, 11)])]


def test_waiting_samples_follow_their_station_to_its_new_number():
    pacer = pacer_of(4)
    add(pacer, dict.fromkeys(range(4), 10), 0)
    add(pacer, {0: 11, 3: 11}, 1)
    pacer.renumber(np.array([3, -1, 1]))
    assert add(pacer, {2: 11}, 1.1) == [(11, [(0, 11), (2, 11)])]


def test_a_network_that_begins_anew_is_noticed():
    pacer = pacer_of(3)
    add(pacer, {0: 5000, 1: 5000, 2: 5000}, 0)
    with pytest.raises(TimeWentBack):
        add(pacer, {0: 0, 1: 0}, 1)


def test_three_prompt_stations_set_the_pace_however_many_are_late():
    pacer = pacer_of(9)
    for second in range(100, 104):
        released = add(pacer, {n: second - 60 * (n >= 3) for n in range(9)}, second)
        assert released[-1][0] == second
        assert sum(len(samples) for _, samples in released) == 9


def test_late_stations_are_passed_on_when_the_prompt_ones_die():
    pacer = pacer_of(9)
    add(pacer, {n: 100 - 60 * (n >= 3) for n in range(9)}, 100)
    released = [add(pacer, dict.fromkeys(range(3, 9), now - 60), now) for now in range(101, 105)]
    assert {second for each in released for second, _ in each} == {100}
    assert sum(len(samples) for each in released for _, samples in each) == 4 * 6
