"""Events with one emission at weak coupling, against the exact first order of the decay."""

import numpy as np
import pytest
from support import dirac, weak_coupling, zprime
from support.common import long_case

PARENTS = pytest.mark.parametrize("parent", ["vector", "scalar"])
BOSONS = pytest.mark.parametrize("boson", ["photon", "gluon"])


@pytest.mark.long
@PARENTS
@BOSONS
def test_thrust_and_the_dalitz_plane_are_within_10_percent(boson, parent):
    ours = zprime.many_single_emissions(zprime.built_in_card(boson, parent), 4)
    exact = zprime.exact_emissions(parent)
    assert ours.by_thrust() == pytest.approx(exact.by_thrust(), rel=0.1)
    assert ours.by_region() == pytest.approx(exact.by_region(), rel=0.1)


@PARENTS
@BOSONS
def test_a_file_gives_the_emissions_of_built_in_partons(boson, parent):
    """So the test above, for which a file would be too slow, holds for files too."""
    card = zprime.write_card(4000, parent=parent) | {"model": zprime.WEAK_MODELS[boson]}
    from_file = zprime.single_emissions(card, 4000)
    built_in = zprime.single_emissions(zprime.built_in_card(boson, parent), 4000)
    assert len(from_file.x1) > 200
    for name in ("x3", "one_minus_thrust"):
        expected = np.sort(getattr(built_in, name))
        assert np.sort(getattr(from_file, name)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_without_the_correction_the_middle_of_the_plane_is_empty():
    ours = zprime.single_emissions(zprime.built_in_card("photon", "none"), 300_000)
    assert ours.by_thrust()[-1] < 0.5 * zprime.exact_emissions().by_thrust()[-1]


@PARENTS
def test_the_dirac_matrices_give_the_formula_for_one_flavour(parent):
    edges = [50, 150, 300, 480]
    decay = dirac.Decay(zprime.MASS, [[1]], (100,), [[np.sqrt(4 * np.pi)]], parent=parent)
    rates = [dirac.first_order(decay, least).rate.sum() for least in edges]
    assert -np.diff(rates) == pytest.approx(
        zprime.exact_emissions(parent, 100).by_energy(edges), 0.01
    )


@pytest.mark.long
@BOSONS
@pytest.mark.parametrize(
    ("speed", "tolerance"), [(0.28, 0.25), (0.6, 0.25), (0.8, 0.1), (0.98, 0.1)]
)
def test_a_slow_pair_has_the_exact_number_of_bosons(speed, tolerance, boson):
    assert weak_coupling.slow_number(speed, 2_000_000, boson) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("speed", [long_case(0.28), long_case(0.6), 0.87])
def test_a_slow_pair_has_its_soft_photons_at_the_exact_angles(speed):
    ratios = weak_coupling.slow_angles(speed, int(200_000 / speed**2))
    assert ratios == pytest.approx(np.ones(5), abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("case", range(3))
def test_a_lagrangian_needs_its_longitudinal_photons(case):
    model = weak_coupling.LAGRANGIANS[case]
    total, hardest = weak_coupling.lagrangian(*model, 1_000_000)
    assert total == pytest.approx(1, abs=0.2 if case == 2 else 0.1)
    assert hardest == pytest.approx(1, abs=0.3)
    assert weak_coupling.lagrangian(*model, 300_000, longitudinal=False)[1] < 0.55


@pytest.mark.slow
@pytest.mark.parametrize("mass", [10, 100])
def test_a_photon_that_is_heavier_than_its_fermions_has_the_exact_rate(mass):
    model = {"g": [[weak_coupling.G]], "power": 0, "fermion_mass": 1, "boson_mass": mass}
    decay = dirac.Decay(1000, [[1]], (1,), model["g"], mass)
    assert weak_coupling.one_boson(model, decay, 500_000, [mass, 510]) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_scalar_has_the_exact_rate():
    model = {"yukawa": [[0.7]], "fermion_mass": 1, "scalar_mass": 1.5}
    decay = dirac.Decay(1000, [[1]], (1,), model["yukawa"], 1.5, boson="scalar")
    assert weak_coupling.one_boson(model, decay, 500_000, [10, 300]) == pytest.approx(1, abs=0.1)
