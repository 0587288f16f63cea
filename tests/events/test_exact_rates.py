"""Events with one emission at weak coupling, against the exact first order of the decay."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from support import zprime
from support.common import lhe_text

import qvps_qiskit as qv

PARENTS = pytest.mark.parametrize("parent", ["vector", "scalar"])
BOSONS = pytest.mark.parametrize("boson", ["photon", "gluon"])
HEAVY = "The first order is corrected as for massless"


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


@pytest.mark.long
@pytest.mark.parametrize(
    ("parent", "mass", "least", "stated"),
    [("vector", 250, 50, 1.18), ("scalar", 100, 325, 0.6)],
)
def test_heavy_fermions_leave_what_the_warning_states(parent, mass, least, stated):
    edges = [least, 500]
    ours = zprime.many_single_emissions(zprime.built_in_card("photon", parent, mass), 2)
    ratio = ours.by_energy(edges) / zprime.exact_emissions(parent, mass).by_energy(edges)
    assert ratio == pytest.approx([stated], rel=0.1)


def mass_warnings(card):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qv.run(card, backend="classical", events=5, seed=1)
    return [str(found.message) for found in caught if HEAVY in str(found.message)]


def file_card(parent, mass):
    size = np.sqrt(500**2 - mass**2)
    rows = [(zprime.PARENT_IDS[parent], -1, 0, 0, 0, 0, 0, 1000)]
    rows += [(sign * 4900101, 1, 1, 1, sign * size, 0, 0, mass) for sign in (1, -1)]
    Path("in.lhe").write_text(lhe_text([rows] * 5))
    return zprime.built_in_card("photon", parent, mass) | {"initial": {"lhe": "in.lhe"}}


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    ("parent", "light", "heavy"), [("vector", 90, 120), ("scalar", 15, 30)], ids=str
)
def test_heavy_fermions_are_warned_of_if_they_are_corrected(parent, light, heavy, from_file):
    def card(mass):
        keys = (
            file_card(parent, mass) if from_file else zprime.built_in_card("photon", parent, mass)
        )
        return qv.Card(**keys)

    assert not mass_warnings(card(light))
    (warning,) = mass_warnings(card(heavy))
    assert f"up to {heavy / 1000} of their pair's mass. In a {parent}'s decay" in warning
    assert not mass_warnings(card(heavy).replace(initial={"matrix_element": "none"}))


def test_a_heavy_flavour_counts_only_if_the_built_in_partons_have_it():
    model = zprime.WEAK_MODELS["gluon"] | {"flavors": 2, "fermion_mass": [1, 200], "massive": True}
    light = qv.Card(**zprime.built_in_card("gluon", "vector") | {"model": model})
    assert not mass_warnings(light)
    assert mass_warnings(light.replace(initial={"partons": ["chi2", "chi2bar"]}))
