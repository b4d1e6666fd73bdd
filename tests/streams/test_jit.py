"""The kernel cache, in processes of its own."""

import os
import subprocess
import sys

HEAD = "from groundshift_streams.jit import kernel\n"
CALLER = (
    HEAD + "from groundshift_probe.callee import base\n@kernel\ndef twice(): return 2 * base()\n"
)
SCRIPT = "from groundshift_probe.caller import twice; print(twice(), len(twice.stats.cache_hits))"


def test_kernels_are_cached_until_a_callee_changes_and_need_no_writable_cache(tmp_path):
    package = tmp_path / "groundshift_probe"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)

    def call(base, cache):
        (package / "callee.py").write_text(f"{HEAD}@kernel\ndef base(): return {base}\n")
        environment = os.environ | {"GROUNDSHIFT_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert call(1, tmp_path / "cache") == ["2", "0"]
    assert call(1, tmp_path / "cache") == ["2", "1"]
    assert call(7, tmp_path / "cache") == ["14", "0"]
    assert call(7, package / "caller.py" / "no directory") == ["14", "0"]
