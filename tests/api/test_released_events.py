import json

import pytest
from support.common import DATA
from support.released import CASES, digest

import qvps_qiskit as qv


@pytest.mark.parametrize("name", CASES)
def test_a_card_and_a_seed_give_the_events_of_the_first_release(name):
    source, options = CASES[name]
    kept = json.loads((DATA / "released" / "events.json").read_text())
    assert digest(qv.run(source, **{"events": 12, "seed": 1} | options)) == kept[name]
