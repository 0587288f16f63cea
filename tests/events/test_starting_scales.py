"""Where a shower starts: against the exact first order, and for systems of any size."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy.integrate import quad
from support import zprime
from support.common import ALPHA, counts, lhe_text, p_value

import qvps_qiskit as qv

CHI = 4900101
BAR = -4900101
BOSON = 4900022
BEAMS = [(11, -1, 0, 0, 0, 0, 50, 0), (-11, -1, 0, 0, 0, 0, -50, 0)]


@pytest.fixture(scope="module")
def decays(tmp_path_factory):
    card = zprime.write_card(60_000, tmp_path_factory.mktemp("zprime") / "in.lhe")
    return qv.run(card, backend="classical", seed=1).events.particles


def photons_of(particles):
    return particles[(particles.pdg_id == BOSON) & (particles.status == 1)]


def isolated_photons(particles, degrees):
    """Return ours an event over those of the first order."""
    weight, energy, angle, _ = zprime.first_order()
    exact = [weight[(energy > zprime.HARD_PHOTON) & (angle > least)].sum() for least in degrees]
    ours = zprime.isolation(photons_of(particles), zprime.line_ends(particles))
    return np.array([np.sum(ours > least) for least in degrees]) / len(particles) / exact


def test_isolated_photons_are_within_15_percent_of_the_first_order(decays):
    assert isolated_photons(decays, [10, 30, 60]) == pytest.approx([1, 1, 1], abs=0.15)


def test_from_the_squared_energy_wide_angles_stay_empty():
    run = qv.run(zprime.write_card(5000, q2="energy"), backend="classical", seed=1)
    assert isolated_photons(run.events.particles, [30, 60]) == pytest.approx([0.4, 0], abs=0.1)


def test_soft_photons_fill_the_eikonal_plateau_within_10_percent(decays):
    """Each unit of ln E and of rapidity along the jet axis holds 2α/π photons."""
    photons = ak.flatten(photons_of(decays))
    soft = photons[(photons.energy > 2) & (photons.energy < 20)]
    rapidity = np.abs(np.arctanh((soft.px / soft.p).to_numpy()))
    found = np.histogram(rapidity, [0, 0.7, 1.4, 2.1])[0] / len(decays) / (2 * 0.7 * np.log(10))
    assert found == pytest.approx([2 * zprime.COUPLING / np.pi] * 3, rel=0.1)


def in_plane(pdg_id, size, degrees, mass=0.0, mother=(1, 2)):
    angle = np.radians(degrees)
    return (pdg_id, 1, *mother, size * np.cos(angle), size * np.sin(angle), 0, mass)


def mercedes(*ids):
    return [in_plane(pdg_id, 30, 120 * k) for k, pdg_id in enumerate(ids)]


def cross(*ids):
    return [in_plane(i, 25, angle) for i, angle in zip(ids, (0, 60, 180, 240), strict=True)]


def file_scales(rows, **model):
    Path("in.lhe").write_text(lhe_text([BEAMS + rows]))
    run = qv.run({"model": model, "initial": {"lhe": "in.lhe"}}, backend="classical", seed=1)
    assert run.info["card"]["initial"]["q2"] == "coherent"
    return run.events.initial.q2[0].tolist()


HEAVY_PAIR = [in_plane(CHI, 4, 0, 3), in_plane(BAR, 4, 180, 3)]


@pytest.mark.parametrize("masses", [(3, 3), (1, 4), (0, 4), (0.01, 0.02)], ids=str)
def test_a_heavy_fermion_starts_with_the_exact_soft_number_of_its_hemisphere(masses):
    """A line from t = τm² has ln τ + 1/τ − 1 soft photons, times α/π for each unit of ln E."""
    rows = [in_plane(CHI, 4, 0, masses[0]), in_plane(BAR - 1, 4, 180, masses[1])]
    scales = file_scales(rows, fermion_mass=masses, g=[[0.1, 0], [0, 0.1]])
    speeds = 4 / np.hypot(4, masses)

    def density(cosine, own, other):
        poles = (1 - own * cosine) * (1 + other * cosine)
        return (own + other) ** 2 * (1 - cosine**2) / (2 * poles**2)

    for mass, scale, pair in zip(masses, scales, (speeds, speeds[::-1]), strict=True):
        if mass:
            exact = quad(density, 0, 1, tuple(pair), points=1 - np.logspace(-7, -1, 7))[0]
            tau = scale / mass**2
            assert np.log(tau) + 1 / tau - 1 == pytest.approx(exact, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*were showered again")
@pytest.mark.parametrize(
    ("rows", "model", "expected"),
    [
        # Two massless partons start at s, however they are boosted.
        ([in_plane(CHI, 50, 0), in_plane(BAR, 50, 180)], {}, [1e4, 1e4]),
        ([in_plane(CHI, 80, 0), in_plane(BAR, 20, 90)], {}, [3200, 3200]),
        (HEAVY_PAIR, {"fermion_mass": 3, "massive": False}, [90, 90]),
        # A lone parton, beside a gluon and beside something heavy.
        ([in_plane(CHI, 50, 0), in_plane(21, 50, 180)], {}, [1e4]),
        ([in_plane(BOSON, 30, 0), in_plane(23, 30, 180, 91)], {}, [3600]),
        (mercedes(CHI, BAR, BOSON), {}, [2700] * 3),
        # The partner is the nearest of the opposite kind, at 120°, and not the like one at 60°.
        (cross(CHI, CHI, BAR, BAR), {}, [1875] * 4),
        (cross(CHI, BAR, CHI, BAR), {}, [625] * 4),
        (cross(CHI, CHI, CHI, CHI), {}, [625] * 4),
        (cross(CHI, BOSON, BAR, BOSON), {}, [2500, 625, 2500, 625]),
    ],
)
def test_coherent_scales_of_a_file(rows, model, expected):
    assert file_scales(rows, **model) == pytest.approx(expected)


def test_partners_are_sought_within_a_system_only():
    mothers = [(32, 2, 1, 2, 0, 0, 0, 60), (32, 2, 1, 2, 0, 0, 0, 40)]
    rows = [
        in_plane(CHI, 30, 0, mother=(3, 3)),
        in_plane(BAR, 20, 10, mother=(4, 4)),
        in_plane(BAR, 30, 180, mother=(3, 3)),
        in_plane(CHI, 20, 190, mother=(4, 4)),
    ]
    assert file_scales(mothers + rows) == pytest.approx([3600, 1600, 3600, 1600])


@pytest.mark.parametrize(
    ("partons", "q2", "number"),
    [(["chi1"], "coherent", 400), (["chi1", "chi2bar"], "Coherent", 400), (["A"], "energy", 100)],
)
def test_a_rule_gives_built_in_partons_the_events_of_its_number(partons, q2, number):
    initial = {"partons": partons, "energy": 10, "matrix_element": "none"}
    cards = [{"initial": initial | {"q2": q}} for q in (q2, number)]
    by_rule, by_number = (qv.run(card, backend="classical", events=50, seed=1) for card in cards)
    assert ak.almost_equal(by_rule.events.particles.energy, by_number.events.particles.energy)


UNEVEN = {"partons": ["chi", "A", "chibar", "A"], "state": [1, 0, 0, "1j"], "q2": "coherent"}


def test_the_prediction_for_unlike_scales_is_the_convolution_of_its_parts():
    pair = UNEVEN | {"partons": ["chi", "chibar"], "q2": 400}
    bosons = {"partons": ["A", "A"], "q2": 200}
    table, others = (qv.predict({"initial": initial}).probability for initial in (pair, bosons))
    expected = np.column_stack([np.convolve(column, others[:, 0]) for column in table.T])
    found = qv.predict({"initial": UNEVEN | {"energy": 10}}).probability
    assert found[:12] == pytest.approx(expected[:12], abs=2e-5)


@pytest.mark.filterwarnings("ignore:.*were showered again")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shots_per_plan": 2, "events": 8000},
        {"schedule": "grid"},
        {"schedule": "stepwise", "events": 1500},
        {"fold": True},
        {"backend": "aer", "fold": True, "events": 1500},
    ],
    ids=str,
)
def test_every_schedule_follows_the_prediction_for_unlike_scales_and_masses(options):
    model = {"massive": True, "fermion_mass": 0.2, "boson_mass": 0.05}
    card = {"model": model, "initial": UNEVEN | {"energy": 8}}
    run = qv.run(card, **{"backend": "classical", "events": 4000, "seed": 1} | options)
    # The events of one plan are not independent, so they count as one.
    observed = counts(run) / options.get("shots_per_plan", 1)
    assert p_value(observed, qv.predict(card).probability) > ALPHA
    assert run.info["tally"].get("repeated", 0) < 0.01 * len(run)


@pytest.mark.parametrize(("energy", "words"), [(500, "too few"), (3, "too many")])
def test_an_energy_that_the_default_scale_does_not_suit_is_named_with_its_cure(energy, words):
    with pytest.warns(qv.QvpsWarning, match=f'{words} splittings.*q2 = "coherent"'):
        qv.run({"initial": {"energy": energy}}, backend="classical", events=5)
    qv.run({"initial": {"energy": energy, "q2": 100}}, backend="classical", events=5)


def test_an_unknown_rule_is_named():
    with pytest.raises(qv.QvpsError, match=r"initial\.q2: 'coherant'.*Did you mean coherent\?"):
        qv.Initial(q2="coherant")
