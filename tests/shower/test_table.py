"""The showers, the record, the prediction and the likelihood work with any table of splittings."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from support.common import (
    ALPHA,
    counts,
    final_total,
    largest_difference,
    p_value,
    reference,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.events.record import DarkBoson, DarkParticles
from qvps_qiskit.model.coupling import PowerLaw
from qvps_qiskit.model.kernels import PairCreation
from qvps_qiskit.model.species import BOSONS, FERMION, PHOTON, Boson
from qvps_qiskit.model.splittings import Entries, Splitting
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.theory.likelihood import Likelihood
from qvps_qiskit.theory.prediction import predict_table

OTHER = 23
OTHER_ID = 4900099


@pytest.fixture(autouse=True)
def _second_boson(monkeypatch):
    monkeypatch.setitem(BOSONS, OTHER, Boson("B", "boson", False, "wavy", None))


@dataclass(frozen=True)
class UnevenPairs(PairCreation):
    """The fermion takes a small share much more readily than the antifermion does."""

    def mass_scale(self, z):
        return self.fermion_mass2 / (1 - z) ** 6


def scaled(splitting, factor):
    coupling = PowerLaw(splitting.coupling.g * factor, splitting.coupling.power)
    return replace(splitting, coupling=coupling)


def with_table(card, splittings, **changes):
    particles = DarkParticles.of(
        [(pdg_id, 0) for pdg_id in card.particles.fermion_ids],
        {PHOTON: DarkBoson(4900022, 0), OTHER: DarkBoson(OTHER_ID, 0)},
    )
    physics = replace(card.physics, splittings=tuple(splittings), **changes)
    source = replace(card.source, particles=particles)
    model = replace(card.model, physics=physics)
    return replace(card, model=model, particles=particles, source=source)


@cache
def two_photons(name):
    """Two bosons share the photon's emissions as 1 to 3, which changes no multiplicity."""
    card = setup_of(name)
    emission, creation = card.physics.splittings
    second = replace(scaled(emission, 0.75**0.5), daughters=(FERMION, OTHER))
    return with_table(
        card, [scaled(emission, 0.5), creation, replace(creation, parent=OTHER), second]
    )


@cache
def with_cascades(strength=1.0, interference=True):
    """A second boson couples to both flavours alike, and splits into two of its own kind."""
    card = setup_of("paper")
    emission, creation = card.physics.splittings
    blind = PowerLaw(strength * np.eye(2), np.array(0.5))
    top = card.physics.top
    others = [
        Splitting(FERMION, (FERMION, OTHER), emission.kernel, blind, top),
        Splitting(OTHER, (FERMION, FERMION), creation.kernel, blind, top),
        scaled(Splitting(OTHER, (OTHER, OTHER), PairCreation(), blind, top), 5),
    ]
    return with_table(card, [emission, creation, *others], interference=interference)


def shower(card, events, **options):
    options = RunOptions(events=events, seed=1, **options)
    generator = EventGenerator.of(card, choose_backend("classical"), options)
    tables = [generator.make(index, None) for index in range(generator.layout.chunks)]
    return qv.Run(StoredEvents(generator, {}, tables, range(len(tables)))), tables


def predicted(card):
    return predict_table(card.physics, card.source.fixed, (0,)).probability


@pytest.mark.parametrize("name", ["paper", "running-basis"])
def test_two_photons_that_share_the_rate_are_predicted_as_one(name):
    assert largest_difference(predicted(two_photons(name)), reference(name)) < 2e-5


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper", {}),
        ("paper", {"fold": True}),
        ("paper", {"schedule": "grid"}),
        ("running-basis", {}),
    ],
    ids=str,
)
def test_two_photons_that_share_the_rate_are_showered_as_one(name, options):
    run, _ = shower(two_photons(name), 8000, **options)
    assert p_value(counts(run), reference(name)) > ALPHA
    ids = np.array([i for event in run.events.particles.pdg_id.tolist() for i in event])
    assert np.sum(ids == OTHER_ID) / np.sum(ids == 4900022) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("interference", "options"),
    [(True, {}), (False, {}), (True, {"schedule": "grid"}), (True, {"fold": True, "steps": 150})],
    ids=str,
)
def test_bosons_that_make_bosons_follow_the_prediction(interference, options):
    card = with_cascades(interference=interference)
    run, _ = shower(card, 4000 if options else 30_000, **options)
    assert p_value(counts(run), predicted(card)) > ALPHA
    energy, _, _, pz = final_total(run.events)
    assert energy + pz == pytest.approx(20)


def test_the_likelihood_reweights_one_table_to_another():
    card = with_cascades()
    other = with_cascades(strength=1.3)
    run, tables = shower(card, 30_000)
    histories = card.histories(tables[0])
    assert set(histories.row) == {-1, 0, 1, 2, 3, 4}
    weights = np.exp(Likelihood(other.physics)(histories) - Likelihood(card.physics)(histories))
    n = tables[0]["n_splittings"].to_numpy()
    mean = predicted(other).sum(axis=1) @ np.arange(len(predicted(other)))
    for values, expected in ((weights, 1), (weights * n, mean)):
        assert abs(values.mean() - expected) < 3.3 * values.std() / len(run) ** 0.5
    assert mean - n.mean() > 10 * n.std() / len(run) ** 0.5


def test_stepwise_refuses_a_table_that_is_not_the_papers():
    with pytest.raises(qv.QvpsError, match="there are more"):
        shower(with_cascades(), 1, schedule="stepwise")


def test_two_rows_with_the_same_daughters_are_told_apart_by_the_record():
    card = setup_of("paper")
    emission, creation = card.physics.splittings
    shared = with_table(card, [scaled(emission, 0.5), creation, scaled(emission, 0.75**0.5)])
    _, (table,) = shower(shared, 3000)
    rows = shared.histories(table).row
    assert np.sum(rows == 2) / np.sum(rows == 0) == pytest.approx(3, rel=0.15)

    # Each emission has the paper's density, times the share of its row.
    event = shared.histories(table).event
    shares = np.select([rows == 0, rows == 2], [0.25, 0.75], 1.0)
    expected = Likelihood(card.physics)(card.histories(table)) + np.bincount(event, np.log(shares))
    assert Likelihood(shared.physics)(shared.histories(table)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("interference", [True, False])
def test_a_pair_with_uneven_limits_of_z_follows_the_prediction(interference):
    card = setup_of({"initial": {"partons": ["A"], "q2": 1e4}})
    emission, creation = card.physics.splittings
    uneven = replace(scaled(creation, 3), kernel=UnevenPairs(fermion_mass2=100))
    card = with_table(card, [scaled(emission, 2), uneven], interference=interference)
    run, _ = shower(card, 30_000)
    n = run.events.n_splittings.to_numpy()
    mean = predict_table(card.physics, card.source.fixed, ()).mean
    assert abs(n.mean() - mean) < 3.3 * n.std() / len(n) ** 0.5


def test_a_pair_may_have_another_operator_than_the_emission():
    card = setup_of("paper")
    emission, creation = card.physics.splittings
    first_only = replace(creation, coupling=PowerLaw(np.diag([9.0, 0.0]), np.array(0.5)))
    card = with_table(card, [emission, first_only])
    states = card.physics.pairs(np.array([3.0]), np.array([0.4])).first()
    assert np.abs(states[..., 0]) == pytest.approx(np.diag([1, 0]))
    run, _ = shower(card, 10_000)
    assert p_value(counts(run), predicted(card)) > ALPHA


def broken_tables():
    emission, creation = setup_of("paper").physics.splittings
    heavy = replace(emission.kernel, fermion_mass2=4.0)
    everything = np.ones((2, 2), dtype=bool)
    upper = np.triu(everything)
    one_flavor = PowerLaw(np.ones((1, 1)), np.array(0.5))
    changes = {
        "a fermion and then a boson": {"daughters": (PHOTON, FERMION)},
        "not in the table of species": {"daughters": (FERMION, 24)},
        "no row of its own": {"daughters": (FERMION, OTHER)},
        "two fermions or two bosons": {"parent": PHOTON},
        "it has 1 flavours": {"coupling": one_flavor},
        "reach the model's top": {"top": 1.0},
        "exactly one kernel": {"entries": (Entries(heavy, upper),)},
        "must have the same kernel": {"entries": (Entries(heavy, upper), Entries(heavy, ~upper))},
        "must enclose": {"kernel": heavy, "entries": (Entries(emission.kernel, everything),)},
    }
    for fault, change in changes.items():
        yield fault, (replace(emission, **change), creation)
    yield "by which a fermion emits", (creation,)
    yield "one row twice", (emission, creation, creation)


def test_a_table_that_breaks_a_rule_is_refused():
    physics = setup_of("paper").physics
    for fault, splittings in broken_tables():
        with pytest.raises(ValueError, match=fault):
            replace(physics, splittings=splittings)
