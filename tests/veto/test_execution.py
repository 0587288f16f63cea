"""A veto process on a fake device, a Qiskit backend and samplers."""

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import IBMBackend
from scipy import stats
from support.common import ALPHA, p_value

import qvps_qiskit as qv

X = [[0, 1], [1, 0]]


def decaying(steps=3):
    """The state 1 emits with the chance 1/2 in each step, and is then flipped to 0."""

    def flip_after_emission(history):
        emitted = history.emitted[:, -1:].any(axis=1)
        return [([0], np.where(emitted[:, None, None], X, np.eye(2)))]

    emitter = qv.Emitter(lambda q, c, z: 0.5 * q, overestimate=0.5)
    return qv.VetoProcess([emitter], [0, 1], steps=steps, unitary=flip_after_emission, memory=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [AerSimulator, SamplerV2, lambda: BackendSamplerV2(backend=AerSimulator())],
    ids=["backend", "sampler", "sampler on a backend"],
)
def test_the_users_object_gives_the_law_of_decay(make):
    result = decaying().run(200, backend=make(), seed=1)
    assert result.emitted.sum(axis=1).max() == 1
    seen = [*result.emitted.sum(axis=0), (~result.emitted.any(axis=1)).sum()]
    assert p_value(np.array(seen), np.array([4, 2, 1, 1]) / 8) > ALPHA
    assert (result.outcomes[:, 0] == ~result.emitted[:, :2].any(axis=1)).all()
    assert result.populations is None


def test_the_users_backend_is_what_runs_the_circuits():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0, 1], [1, 0]]))
    process = qv.toy_process(0.0, [0.01, 0.01], steps=2, state=[1, 0, 0, 0])
    result = process.run(5, backend=AerSimulator(noise_model=noise), seed=1)
    assert result.emitted.all()
    assert result.outcomes.all()


def test_a_process_without_branches_needs_no_if_else():
    process = qv.toy_process([0.0, 0.0], 0.1, steps=2, state=[[0, 1], [1, 0]])
    result = process.run(5, backend=StatevectorSampler(), seed=1)
    assert result.outcomes.tolist() == [[1, 0]] * 5
    with pytest.raises(qv.QvpsError, match="StatevectorSampler has no if_else"):
        decaying().run(5, backend=StatevectorSampler())


@pytest.mark.slow
def test_a_fake_device_has_a_little_noise_and_repeats_with_its_seed():
    result = decaying(8).run(200, backend="fake:kingston", seed=1)
    # Without noise no event has two emissions.
    repeated = (result.emitted.sum(axis=1) > 1).mean()
    assert 0 < repeated < 0.3
    assert stats.binomtest(result.emitted[:, 0].sum(), 200, 0.5).pvalue > ALPHA
    first = decaying().run(10, backend="fake:kingston", seed=2)
    again = decaying().run(10, backend="fake:kingston", seed=2)
    assert (first.emitted == again.emitted).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")
def test_qubits_that_need_swaps_are_read_in_their_order():
    line = [[0, 1], [1, 2], [2, 3], [3, 4]]
    device = GenericBackendV2(5, coupling_map=line, control_flow=True, noise_info=False, seed=1)
    state = [[0, 1], [1, 0], [0, 1], [0, 1]]
    process = qv.toy_process([0.0] * 4, 0.06, steps=8, state=state)
    result = process.run(20, backend=device, seed=1)
    assert result.outcomes.tolist() == [[1, 0, 1, 1]] * 20
    assert set(result.k[result.emitted]) == {0, 2, 3}
    with pytest.raises(qv.QvpsError, match="is 6, above the limit of 5"):
        qv.toy_process([0.01] * 5, 0.01).run(1, backend=device)


def test_billed_devices_are_refused_before_anything_is_asked_of_them():
    unconnected = object.__new__(IBMBackend)
    unconnected.name = "ibm_kingston"
    for backend in ("ibm", "IBM:kingston", {"backend": "ibm"}, unconnected):
        with pytest.raises(qv.QvpsError, match="does not run on IBM Quantum"):
            decaying().run(1, backend=backend)


@pytest.mark.parametrize("backend", ["aer:mps", "kingston", 3, None, {"backend": "classical"}])
def test_an_unknown_backend_is_named(backend):
    with pytest.raises(qv.QvpsError, match=r"^backend: "):
        decaying().run(1, backend=backend)


def test_a_job_that_fails_is_reported():
    with (
        pytest.warns(qv.QvpsWarning, match="sent again"),
        pytest.raises(qv.QvpsError, match="did not run the circuits"),
    ):
        decaying().run(1, backend=AerSimulator(max_memory_mb=-1, precision="none"))
