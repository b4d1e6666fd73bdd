"""The commands and Python examples in the README and the manual."""

import re
import shlex

from tests.support.data import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These install, administer a machine, or are the checks and benchmarks themselves.
_NOT_RUN = re.compile(
    r"(\w+=\S+ )*(\S*/)?(make|pip|pipx|uv|git|cd|\.|source|pytest|bash \.ci/run"
    r"|python3? -m (venv|pip|benchmarks|tests|pytest)|python3? benchmarks/"
    r"|docker|kubectl|systemctl|useradd|install|cp|echo|for|done)(?![\w-])"
)


def blocks(page, *languages):
    return [text for language, text in _BLOCK.findall(page.read_text()) if language in languages]


def commands(block):
    """A shell block's commands, less those that are not run. One may span lines."""
    found, held = [], ""
    for line in block.splitlines():
        held += line.removeprefix("$ ") + "\n"
        try:
            words = shlex.split(held.rstrip("\n"), comments=True)
        except ValueError:  # within quotes, or before a continued line
            continue
        if words and not _NOT_RUN.match(held.strip()):
            found.append(held.strip())
        held = ""
    assert not held, f"unfinished command: {held}"
    return found
