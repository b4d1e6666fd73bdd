from benchmarks import soak


def test_hours_of_faults_across_the_week_rollover(tmp_path):
    result = soak.soak(tmp_path, days=0.2)
    assert result["faults"] > 300
    assert soak.failures(result) == [], result
