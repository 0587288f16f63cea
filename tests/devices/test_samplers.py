"""The user's own samplers, pass managers and backends."""

import pickle

import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler
from support.common import ALPHA, card, counts, p_value, reference, same_events
from support.ibm import PROFILE, RUN
from support.stand_in import DEVICE

import qvps_qiskit as qv
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.noise.snapshots import fake_device
from qvps_qiskit.runs import generator

pytestmark = pytest.mark.slow

SEEDED = {
    "statevector": lambda: StatevectorSampler(seed=5),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    "aer": lambda: SamplerV2(seed=5),
    "runtime": lambda: Sampler(AerSimulator(), {"simulator": {"seed_simulator": 5}}),
}


class Wrapper(BaseSamplerV2):
    def __init__(self, inner):
        self.inner = inner

    def run(self, pubs, *, shots=None):
        return self.inner.run(pubs, shots=shots)


class Terse(AerSimulator):
    """Gives only counts, and no widths by which their leading zeros could be restored."""

    def run(self, circuits, **options):
        job = super().run(circuits, **options | {"memory": False})
        for experiment in job.result().results:
            experiment.header = {}
        return job


@pytest.mark.parametrize(
    ("kind", "fold"), [(kind, True) for kind in SEEDED] + [("aer", False), ("runtime", False)]
)
def test_seeded_samplers_give_independent_events(monkeypatch, kind, fold):
    monkeypatch.setattr(generator, "_MAX_CHUNK_EVENTS", 30)
    sampler = SEEDED[kind]()
    before = repr(vars(sampler))
    run = qv.run(backend=sampler, events=300 if fold else 150, seed=1, fold=fold)
    assert p_value(counts(run), reference("paper")) > ALPHA
    assert repr(vars(sampler)) == before


def test_what_a_sampler_cannot_do_is_refused():
    with pytest.raises(qv.QvpsError, match="StatevectorSampler has no if_else"):
        qv.run(backend=StatevectorSampler(), events=3)
    with pytest.raises(qv.QvpsError, match="would not be independent"):
        qv.run(backend=Wrapper(SamplerV2(seed=5)), events=3, fold=True)
    assert len(qv.run(backend=Wrapper(SamplerV2()), events=3, fold=True)) == 3


def test_a_samplers_noise_is_used_and_tells_its_runs_apart():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.6, 0.4], [0.4, 0.6]]))
    noisy = SamplerV2(options={"backend_options": {"noise_model": model}})
    options = {"events": 20, "seed": 1, "fold": True}
    clean = qv.run(backend=SamplerV2(), output="run", **options)
    assert same_events(qv.run(backend=SamplerV2(seed=3), output="run", **options), clean)
    assert not same_events(qv.run(backend=noisy, **options), clean)
    with pytest.raises(qv.QvpsError, match="different backend object"):
        qv.run(backend=noisy, output="run", **options)


def test_a_sampler_on_ibm_keeps_consent_budget_and_ledger(server, monkeypatch):
    options = {"execution": {"rep_delay": 3e-4}, "environment": {"job_tags": ["mine"]}}
    sampler = Sampler(QiskitRuntimeService().backend(DEVICE), options)
    before = sampler.options.model_dump()
    monkeypatch.setattr("builtins.input", lambda _: "n")
    with pytest.raises(qv.RunStoppedError, match="Nothing was submitted"):
        qv.run(**RUN, backend=sampler, fold=True)
    with pytest.raises(qv.QvpsError, match="reaches IBM Quantum"):
        qv.run(**RUN, backend=Wrapper(sampler), fold=True, yes=True)
    assert not server.jobs
    profile = PROFILE | {"backend": sampler, "max_qpu_seconds": 20}
    run = qv.submit(**RUN, backend=profile, fold=True, yes=True).result()
    (job,) = server.jobs.values()
    assert job.request["cost"] == 20
    assert run.info["jobs"][0]["id"] == job.id
    assert "mine" in job.request["tags"]
    assert job.request["params"]["options"]["rep_delay"] == 3e-4
    assert sampler.options.model_dump() == before


def test_a_pass_manager_replaces_the_compiler_and_tells_its_runs_apart():
    def manager(level):
        return generate_preset_pass_manager(level, fake_device("manila"), seed_transpiler=1)

    options = {"backend": "fake:manila", "events": 5, "fold": True, "workers": 1}
    used = manager(1)
    used.run(qv.run(events=1, seed=1, fold=True).event(0).plans()[0].circuit())
    qv.run(**options, seed=1, output="one", pass_manager=used)
    assert len(qv.Submission("one", pass_manager=manager(1)).result()) == 5
    qv.run(**options, seed=2, output="two", pass_manager=manager(2))
    with pytest.raises(qv.QvpsError, match="different pass manager"):
        qv.run(**options, output="one")
    with pytest.raises(qv.QvpsError, match="different pass manager"):
        qv.merge("one", "two", output="both")
    with pytest.raises(qv.QvpsError, match="cannot run on this device"):
        qv.estimate(**options, pass_manager=PassManager())
    with pytest.raises(qv.QvpsError, match="compiles nothing"):
        qv.run(pass_manager=used)
    assert pickle.loads(pickle.dumps(choose_backend("fake:manila", used))).compiler


def test_a_backend_with_only_counts_and_no_leading_zeros():
    options = {"events": 20, "seed": 1}
    runs = [qv.run(card("flip"), backend=kind(), **options) for kind in (Terse, AerSimulator)]
    assert same_events(*runs)


def test_all_circuits_are_those_of_the_events(monkeypatch):
    monkeypatch.setattr(generator, "_MAX_CHUNK_EVENTS", 2)
    runs = [qv.run(events=3, seed=seed, output=str(seed), workers=1) for seed in (1, 2)]
    merged = qv.merge(runs, output="both")
    assert list(merged.circuits()) == [merged.event(number).circuit() for number in range(6)]
