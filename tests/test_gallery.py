import runpy

import numpy as np
import pytest
from qiskit import qasm3
from qiskit_aer import AerSimulator
from scipy import stats
from support.common import ALPHA, ROOT

from qvps_qiskit.circuits.gates import elementary
from qvps_qiskit.circuits.rules import violations
from qvps_qiskit.drawing.output import to_qasm

GALLERY = ROOT / "circuits"


@pytest.fixture(scope="module")
def made():
    return runpy.run_path(str(GALLERY / "make_gallery.py"))["gallery"]()


def shots(circuit, seed):
    """Return 4000 outcomes as integers."""
    job = AerSimulator().run(elementary(circuit), shots=4000, memory=True, seed_simulator=seed)
    return np.array([int(word, 16) for word in job.result().results[0].data.memory])


@pytest.mark.slow
def test_the_files_are_those_of_the_script(made):
    for suffix in ("qasm", "png"):
        assert {path.stem for path in GALLERY.glob(f"*.{suffix}")} == set(made)
    for name, circuit in made.items():
        kept = qasm3.load(GALLERY / f"{name}.qasm")
        assert kept.count_ops() == qasm3.loads(to_qasm(circuit)).count_ops()
        assert not list(violations(kept))
        assert f"{name}.png" in (GALLERY / "README.md").read_text()
        assert (shots(kept, 1) == shots(circuit, 1)).all()


@pytest.mark.parametrize(
    ("name", "outcome", "chance"),
    [("veto-as-printed", 1, (0.5 * 0.8 + 0.75 * 0.8**2) / 2), ("shower-pair", 0, 1 / 5)],
)
def test_files_give_their_closed_forms(name, outcome, chance):
    seen = int((shots(qasm3.load(GALLERY / f"{name}.qasm"), 1) == outcome).sum())
    assert stats.binomtest(seen, 4000, chance).pvalue > ALPHA
