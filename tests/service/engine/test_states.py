import re

from groundshift.engine.continuity.link import LINK_TRANSITIONS
from groundshift.engine.reference.holds import HOLD_TRANSITIONS
from tests.docs.pages import blocks
from tests.support.data import ROOT


def test_the_manual_draws_the_transitions_that_the_engine_makes():
    drawn = [
        set(re.findall(r"(\w+) --> (\w+): (\w+)", block))
        for block in blocks(ROOT / "docs" / "architecture.md", "mermaid")
    ]
    assert drawn == [
        {(state.name, following.name, event.name) for (state, event), following in table.items()}
        for table in (LINK_TRANSITIONS, HOLD_TRANSITIONS)
    ]
