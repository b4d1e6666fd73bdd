import re
import subprocess
import sys
import tomllib

import pytest

from tests.docs.pages import PAGES, blocks, commands
from tests.support.data import ROOT, data_path, program


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    for text in blocks(page, "toml"):
        tomllib.loads(text)


def test_commands_are_found_across_lines():
    block = "make demo\n# note\ngroundshift a \\\n  b\ncurl -d '{\n}'\n"
    assert commands(block) == ["groundshift a \\\n  b", "curl -d '{\n}'"]


@pytest.mark.timeout(600)
def test_every_command_that_needs_no_outside_service_works_as_written(tmp_path):
    data_path("live")
    program("curl")
    apart = [program("unshare"), "--map-root-user", "--net"]
    if subprocess.run([*apart, program("ip"), "link"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    script = 'ip link set lo up && exec "$0" -m tests.docs.newcomer "$1"'
    command = [*apart, "sh", "-c", script, sys.executable, tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(") ok") > 15, result.stdout
