"""Readout errors undone by signed weights."""

import re
from importlib.util import find_spec
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from support.common import ALPHA, ROOT, card, long_case
from support.ibm import PROFILE, run

import qvps_qiskit as qv
from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.backends.twin import NumpyExecutor
from qvps_qiskit.circuits import folded
from qvps_qiskit.devices.device import FakeDevice

CONFUSION = [[0.97, 0.03], [0.07, 0.93]]


class Misreading(Executor):
    """NumPy's outcomes as the bits of one tile, misread by `CONFUSION`. Aer would take minutes."""

    def execute(self, batch, shots, rng):
        if batch.calibrates:
            shape = (len(batch), shots, batch.lines, batch.width)
            bits = np.broadcast_to(batch.prepared[:, None, None, None], shape)
        else:
            folds = getattr(batch, "folds", batch)
            plans = folds.take(batch.plan[:, 0]) if folds is not batch else folds
            outcome = NumpyExecutor().execute(plans, shots, rng).flavors[..., None]
            tests = folded.bits_of(folds)
            bits = np.concatenate([outcome == np.arange(tests), outcome > tests], axis=3)
        read = bits ^ (rng.random(bits.shape) < np.where(bits, CONFUSION[1][0], CONFUSION[0][1]))
        if hasattr(batch, "tiles"):
            return Bits(read, np.zeros(read.shape[:3], dtype=int))
        return Bits.of_readings(folded.readings_of(batch, read))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", long_case("running-basis"), long_case("entangled")])
def test_the_table_passes_only_if_it_is_mitigated(monkeypatch, name):
    monkeypatch.setattr(FakeDevice, "_plain_executor", lambda *_: Misreading())
    options = {"backend": {"backend": "fake:guadalupe", "tiles": 1}, "fold": True, "seed": 1}
    events = 20_000 if name == "running-basis" else 100_000
    figures = qv.run(card(name), events=events, mitigate=True, **options).summary().to_dict()
    assert figures["p_value"] > ALPHA
    assert 0 < figures["calibration_error"] < 0.5 / figures["effective_events"] ** 0.5
    assert qv.run(card(name), events=10_000, **options).summary().to_dict()["p_value"] < ALPHA


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Mitigating the readout leaves")
def test_a_files_weights_and_exports_carry_the_signs():
    noise = NoiseModel()
    # So many bits are misread that some of only twenty events are sure to have a negative factor.
    noise.add_all_qubit_readout_error(ReadoutError([[0.88, 0.12], [0.14, 0.86]]))
    source = ROOT / "examples" / "dark-zprime.toml"
    options = {"backend": AerSimulator(noise_model=noise), "fold": True, "seed": 1, "output": "run"}
    result = qv.run(source, mitigate=True, **options)
    factor = ak.to_numpy(result.events.mitigation)
    plain = qv.run(source, backend="classical", seed=1).events
    assert (factor != 1).all()
    assert (factor < 0).any()
    assert np.allclose(result.events.weight, plain.weight * factor)
    result.export("out.lhe")
    text = Path("out.lhe").read_text()
    assert text.split("<init>")[1].split()[8] == "-4"
    weights = np.array(re.findall(r"<event.*>\n *\S+ +\S+ +(\S+)", text), dtype=float)
    assert np.allclose(weights / weights[0], factor / factor[0])
    result.export("out.hepmc")
    weights = re.findall(r"MM\nW (\S+)", Path("out.hepmc").read_text())
    assert np.allclose(np.array(weights, dtype=float), result.events.weight)
    assert np.allclose(
        result.summary().prediction.mean,
        qv.run(source, backend="classical").summary().prediction.mean,
    )
    qv.plot(result, output="flavor.png")
    qv.plot(result, kind="z", output="z.png")
    assert np.allclose(qv.merge("run", output="merged").events.weight, result.events.weight)
    if find_spec("pythia8mc"):
        with pytest.warns(qv.QvpsWarning, match="dark photons are left undecayed"):
            result.export("pythia.hepmc", pythia=True, workers=1)
        weights = re.findall(r"MM\nW (\S+)", Path("pythia.hepmc").read_text())
        assert np.allclose(np.array(weights, dtype=float), result.events.weight)
    assert len(qv.run(source, mitigate=True, **options)) == len(result)
    assert qv.load("run").event(1).circuit().num_qubits >= 4


@pytest.mark.slow
def test_calibration_rows_go_in_the_job_of_their_clusters(server):
    result = run(backend=PROFILE | {"tiles": 2}, fold=True, mitigate=True, shots_per_plan=3)
    (job,) = server.jobs.values()
    assert {"folded", "calibration"} == {circuit.name for circuit in job.circuits}
    assert ak.all(result.events.mitigation == 1)


def test_a_mitigated_run_does_not_merge_with_a_raw_one():
    for seed in (0, 1):
        options = {"events": 5, "fold": True, "mitigate": bool(seed), "output": str(seed)}
        qv.run(backend="classical", seed=seed, **options)
    with pytest.raises(qv.QvpsError, match="different mitigate"):
        qv.merge("0", "1", output="both")
