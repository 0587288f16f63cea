"""What the package exports. A line leaves the snapshot only with an entry in CHANGELOG.md."""

from support.common import DATA
from support.interface import facts

import qvps_qiskit as qv

SNAPSHOT = DATA / "released" / "interface.txt"


def test_the_interface_is_the_snapshot():
    promised = set(SNAPSHOT.read_text().splitlines())
    present = set(facts())
    assert sorted(promised - present) == [], "these were promised, and are gone or changed"
    assert sorted(present - promised) == [], (
        "add these to the snapshot, since users may rely on them"
    )


def test_submit_and_estimate_take_the_options_that_their_signatures_do_not_list():
    options = {"events": 4, "seed": 7, "schedule": "grid", "steps": 20, "shots_per_plan": 2}
    info = qv.submit(backend="classical", output="run", **options).result().info
    assert {key: info[key] for key in options} == options
    assert qv.estimate(**options).circuits >= 2
