from benchmarks import soak


def test_a_day_of_faults_across_the_week_rollover(tmp_path):
    # In a shorter run the bounded buffers are still filling when growth starts to count.
    result = soak.soak(tmp_path, days=1)
    assert result["faults"] > 1500
    assert soak.failures(result) == [], result
