"""The paper's definitions, applied to the four-momenta, against what was sampled."""

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, final_total, minkowski, momenta

import qvps_qiskit as qv

HEAVY = {"alpha0": [2, 8], "fermion_mass": [0.3, 0.6], "boson_mass": 0.2, "massive": False}
MASSES = {4900101: 0.3, 4900102: 0.6, 4900022: 0.2}
CASES = {
    "lone": ({}, ["chi1"], 100),
    "lone, massive": (HEAVY, ["chi2bar"], 100),
    "pair at 1 TeV": ({}, ["chi1", "chi1bar"], 1e6),
    "three, massive": (HEAVY, ["chi1", "A", "chi2bar"], 100),
}


def shower(model, partons, q2, **options):
    source = {"model": model, "initial": {"partons": partons, "q2": q2}}
    return qv.run(source, **{"backend": "classical", "events": 3000, "seed": 1} | options).events


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [{}, {"backend": "aer", "events": 40}, {"schedule": "stepwise", "steps": 400, "events": 100}],
    ids=["classical", "aer", "stepwise"],
)
def test_momenta_give_back_the_tree(case, options):
    model, partons, q2 = CASES[case]
    events = shower(model, partons, q2, **options)
    flat = ak.flatten(events.particles)
    p = momenta(flat)
    sizes = ak.to_numpy(ak.num(events.particles))
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    local = ak.to_numpy(flat.parent)
    first, second = np.flatnonzero(local >= 0).reshape(-1, 2).T
    up = np.where(local < 0, np.arange(len(local)), starts + local)
    parent = up[first]
    root = up
    assert (parent == up[second]).all()
    assert (parent < first).all()
    assert len(first) == ak.sum(events.n_splittings) > 0
    while (root != root[root]).any():
        root = root[root]

    jet = p[1:, root[parent]]
    n = np.vstack([np.ones(len(parent)), -jet / np.linalg.norm(jet, axis=0)])
    both = p[:, first] + p[:, second]
    z = minkowski(p[:, first], n) / minkowski(both, n)
    kick = p[:, first] - z * both
    sampled_q2 = ak.to_numpy(flat.q2)
    sampled_z = ak.to_numpy(flat.split_z)
    assert z == pytest.approx(sampled_z[parent], rel=1e-7)
    assert -minkowski(kick, kick) / (z * (1 - z)) ** 2 == pytest.approx(
        sampled_q2[parent], rel=1e-7
    )
    assert (np.minimum(z, 1 - z) >= 0.1 / np.sqrt(sampled_q2[parent]) * (1 - 1e-9)).all()
    for daughter, share in ((first, z), (second, 1 - z)):
        assert not (sampled_q2[daughter] > share**2 * sampled_q2[parent] * (1 + 1e-6)).any()

    energy = np.sqrt(q2)
    ids = ak.to_numpy(flat.pdg_id)
    assert np.abs(both - p[:, parent]).max() < 1e-10 * energy
    final = ak.to_numpy(flat.status) == 1
    assert (final == np.isnan(sampled_q2)).all()
    mass = np.array([MASSES[abs(i)] if model else 0 for i in ids])
    assert np.abs(minkowski(p, p) - mass**2)[final].max() < 1e-12 * q2
    assert (p[0] > 0).all()
    total = final_total(events)
    if len(partons) > 1:
        assert np.abs(total.T - [len(partons) * energy, 0, 0, 0]).max() < 1e-10 * energy
    else:
        plus = energy + np.sqrt(q2 - mass[local < 0] ** 2)
        assert np.abs([total[0] + total[3] - plus, *total[1:3]]).max() < 1e-10 * energy

    # A line carries the id in which it ends, and a boson makes a fermion and an antifermion.
    boson = ids[parent] == 4900022
    assert (ids[first] == ids[parent])[~boson].all()
    assert (ids[second] == 4900022)[~boson].all()
    assert ((ids[first] > 4900100) & (ids[second] < 0))[boson].all()
    roots = ids[(local < 0) & (ids != 4900022)]
    assert (np.abs(roots) - 4900100 == ak.to_numpy(ak.flatten(events.final_flavors))).all()


def test_directions_and_azimuths_are_uniform():
    jets = shower({}, ["chi1", "chi1bar"], 100).particles[:, 0]
    assert stats.kstest(jets.costheta, "uniform", (-1, 2)).pvalue > ALPHA
    assert stats.kstest(jets.phi, "uniform", (-np.pi, 2 * np.pi)).pvalue > ALPHA
    events = shower({}, ["chi1"], 100)
    photons = events[events.n_splittings > 0].particles[:, 2]
    assert stats.kstest(photons.phi, "uniform", (-np.pi, 2 * np.pi)).pvalue > ALPHA


def test_particles_behave_as_vectors_and_z_is_not_mistaken_for_pz():
    particles = shower({}, ["chi1", "chi1bar"], 100).particles
    assert ak.to_numpy((particles[:, 0] + particles[:, 1]).mass) == pytest.approx(20)
    assert ak.all(particles.z == particles.pz)


@pytest.mark.parametrize("backend", ["classical", "aer"])
def test_jets_that_do_not_fit_are_showered_again_and_counted(backend):
    source = {"initial": {"partons": ["chi1", "chi1bar"], "q2": 100, "energy": 1}}
    with pytest.warns(qv.QvpsWarning, match="of 200 events were showered again"):
        run = qv.run(source, backend=backend, events=200, seed=1)
    assert run.events.event.tolist() == list(range(200))
    assert np.abs(final_total(run.events).T - [2, 0, 0, 0]).max() < 1e-10
    assert f"too heavy to fit: {run.info['tally']['too_heavy']}" in str(run.summary())


@pytest.mark.long
def test_jets_that_never_fit_are_an_error():
    initial = {"partons": ["chi1"] * 2, "q2": 100, "energy": 0.01}
    source = {"model": {"alpha0": [30, 30]}, "initial": initial}
    with pytest.raises(qv.QvpsError, match="limit of 200 showers"):
        qv.run(source, backend="classical", events=3, seed=1)
