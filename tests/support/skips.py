"""The last words of a test run: what was skipped, and how to get it."""

from collections import Counter
from pathlib import Path

from tests.support.data import DATA, NO_DATA, NO_PROGRAM


def _counted(counts):
    return ", ".join(f"{name} ({count})" for name, count in sorted(counts.items()))


def explain(reasons):
    """Lines that group pytest's reasons for skipping by their remedy."""
    sets, programs, others = Counter(), Counter(), Counter()
    for reason in (reason.removeprefix("Skipped: ") for reason in reasons):
        if reason.startswith(NO_DATA):
            sets[Path(reason.removeprefix(NO_DATA)).parts[0] + "/"] += 1
        elif reason.startswith(NO_PROGRAM):
            programs[reason.removeprefix(NO_PROGRAM)] += 1
        else:
            others[reason] += 1
    lines = []
    if sets:
        lines += [
            f"{sets.total()} for want of real recordings in {DATA}: {_counted(sets)}",
            "  They are not in the repository. Set GROUNDSHIFT_TEST_DATA to a folder that holds",
            '  them; "Test data" in CONTRIBUTING.md says what they are and where they come from.',
        ]
    if programs:
        lines += [
            f"{programs.total()} for want of programs: {_counted(programs)}",
            "  Install the Debian packages that .ci/run lists, or their like.",
        ]
    return lines + [f"{count}: {reason}" for reason, count in others.most_common()]
