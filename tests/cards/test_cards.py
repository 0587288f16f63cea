import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.common import (
    DATA,
    ROOT,
    card,
    largest_difference,
    long_cases,
    qvps,
    reference,
    same_events,
)

import qvps_qiskit as qv
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.cards.resolving import resolve

CLEAN = card("entangled").read_text()
PLAIN = '[initial]\npartons = ["chi"]\n'
BAD = {
    "[model]\nlamda_d = 0.1": "model.lamda_d: unknown key. Did you mean lambda_d?",
    "q2 = 4": "Did you mean initial.q2?",
    "[modle]\nbeta0 = 1": "Did you mean model?",
    "model = 3": "model: must be a section",
    "[model]\ng = [[1, 2], [3, 1]]": "model.g: must be Hermitian",
    '[model]\ng = [[1, "1j"], ["1j", 1]]': "model.g: must be Hermitian",
    "[model]\ng = [[1, 2]]": "model.g: must be a square",
    "[model]\ng = [[nan]]": "model.g: must be finite",
    '[model]\ng = [["1,5+1j"]]': "decimal comma",
    "[model]\ng = [[1]]\nalpha0 = [1]": "model.alpha0: cannot be given with model.g",
    "[model]\ng = [[1, 0], [0, 1]]\npower = [[0, 1], [2, 0]]": "model.power: must be symmetric",
    "[model]\nbasis = [[1, 1], [1, -1]]": "model.basis: must be unitary",
    "[model]\nalpha0 = [1, 2, 3]": "model.basis: must be a 3×3",
    "[model]\nalpha0 = [-1, 2]": "model.alpha0: must be greater than or equal to 0",
    "[model]\nlambda_d = nan": "model.lambda_d: must be finite",
    "[model]\nlambda_d = true": "model.lambda_d: True is not a number",
    "[model]\nbeta0 = 1\nBeta0 = 2": "model.beta0: the key is given twice",
    "[model]\n\nlambda_d = 0,1": "card.toml, line 3: not valid TOML",
    "[model]\nlambda_d = 0,1": "decimal comma",
    "[model]\nalpha0 = [0,5, 2,0]": "Does line 2 have a decimal comma",
    "[model]\nfermion_mass = 20": "initial.energy: must be above",
    '[initial]\npartons = ["gluon"]': "initial.partons: unknown parton 'gluon'",
    '[initial]\npartons = ["chi3"]': "initial.partons: unknown parton chi3",
    '[initial]\nlhe = "nowhere.lhe"': "Cannot read nowhere.lhe",
    PLAIN: "initial.partons: chi and chibar need",
    PLAIN + "state = [1, 0, 0]": "initial.state: has 3 amplitudes",
    PLAIN + "state = [0, 0]": "initial.state: needs an amplitude",
    PLAIN + 'circuit = "card.toml"': "initial.circuit: card.toml is not valid OpenQASM",
    "[particles]\nfermion_ids = [11]": "particles.fermion_ids: has 1 entries",
    "[particles]\nfermion_ids = [11, 11]": "particles.fermion_ids: must differ",
    "#" * 1_000_001: "limit of 1000000 characters",
    "a = " + "[" * 5000: "nesting is 5000, above the limit of 8",
    "a." * 5000 + "a = 1": "nesting is 5000, above the limit of 8",
    f"[model]\ng = {np.eye(17).tolist()}": "17 flavours, above the limit of 16",
    "[model]\ng = [[1e9, 0], [0, 1]]": "above the limit of 1000",
    "[model]\ng = [[1e300]]": "above the limit of 1000",
    "[model]\ng = [[1]]\npower = 1e9": "above the limit of 1000",
    "[initial]\nq2 = 1e20": "above the limit of 1e+16",
}


@pytest.mark.parametrize("text", BAD, ids=lambda text: text[-40:])
def test_a_bad_card_exits_with_2_and_names_the_cause(text):
    Path("card.toml").write_text(text)
    result = qvps("run", "card.toml", "--output", "run")
    assert result.exit_code == 2
    assert BAD[text] in result.output
    assert len(result.output.splitlines()) == 1
    assert not Path("run").exists()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "latin-1": f"# Poincaré\n{CLEAN}".encode("latin-1"),
    "capitals": CLEAN.upper().encode(),
    "i for j": CLEAN.replace('j"', 'i"').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_cards_as_they_are_really_saved(form):
    Path("card.toml").write_bytes(SAVED[form])
    runs = (
        qv.run(path, backend="classical", events=50, seed=1)
        for path in ("card.toml", card("entangled"))
    )
    assert same_events(*runs)


@pytest.mark.parametrize(
    "header",
    ['OPENQASM 2.0; include "qelib1.inc"; qreg q[2];', 'include "stdgates.inc"; qubit[2] q;'],
)
def test_a_circuit_file_is_found_beside_its_card_and_its_first_qubit_is_the_first_fermion(header):
    Path("cards").mkdir()
    Path("cards/state.qasm").write_text(f"{header} ry(1.0) q[0]; s q[0]; x q[1];", "utf-16")
    Path("cards/card.toml").write_text(
        CLEAN.replace('state = [0.6, "0.48j", 0.0, 0.64]', 'circuit = "state.qasm"')
    )
    model = qv.Card.load(card("entangled")).model
    initial = {"partons": ["chi", "chibar"], "state": [0, np.cos(0.5), 0, 1j * np.sin(0.5)]}
    tables = (
        qv.predict(c).probability
        for c in ("cards/card.toml", qv.Card(model=model, initial=initial))
    )
    assert largest_difference(*tables) < 1e-9


def test_a_basis_with_four_decimals_is_the_papers():
    basis = [[0.7071, 0.7071], [0.7071, -0.7071]]
    assert (
        largest_difference(qv.predict({"model": {"basis": basis}}).probability, reference("paper"))
        < 1e-4
    )


def test_a_function_is_checked_at_every_scale():
    with pytest.raises(qv.QvpsError, match=r"model\.g at μ² = 1\.\d+ GeV²: must be Hermitian"):
        qv.predict({"model": {"g": lambda mu2: [[1, mu2 > 1], [0, 1]]}})


# Only a device can run the hard state, which has its own tests.
SIMULATED_EXAMPLES = sorted(p for p in (ROOT / "examples").glob("*.toml") if p.stem != "hard-state")


@pytest.mark.parametrize(
    "path",
    long_cases(SIMULATED_EXAMPLES, card("snowmass"), card("emerging-jets")),
    ids=lambda p: p.stem,
)
def test_the_examples_run(path):
    if "initial.pythia" in path.read_text():
        pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    # The prediction of a card with a reference table is tested against that table.
    options = ["--no-prediction"] if (DATA / "reference" / f"{path.stem}.json").exists() else []
    result = qvps("run", path, "--backend", "classical", "--events", 20, *options)
    assert result.exit_code == 0
    assert len(qv.load(f"runs/{path.stem}")) == 20


def test_the_readme_of_the_examples_lists_every_card():
    text = (ROOT / "examples" / "README.md").read_text()
    assert [p.name for p in (ROOT / "examples").glob("*.toml") if p.name not in text] == []


ATOMS = st.sampled_from(
    [0, 1, -1, 0.5, 1e-320, 1e308, 10**400, True, "1j", "chi", "A", "", "paper", {}]
)
VALUES = st.recursive(
    ATOMS | st.floats() | st.text(max_size=3), lambda v: st.lists(v, max_size=3), max_leaves=6
)
SECTIONS = {"model": qv.Model, "initial": qv.Initial, "particles": qv.Particles}
KEYS = st.sampled_from(
    [(name, key) for name, kind in SECTIONS.items() for key in kind.model_fields]
)
FUZZ = settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])


@FUZZ
@given(st.dictionaries(KEYS, VALUES, min_size=1, max_size=2))
def test_any_values_give_a_setup_or_our_own_error(values):
    sections = {name: {k: v for (s, k), v in values.items() if s == name} for name in SECTIONS}
    with suppress(qv.QvpsError):
        assert np.isfinite(set_up(qv.Card(**sections)).setup.splittings)


@FUZZ
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.binary(max_size=6))
def test_any_bytes_give_a_card_or_our_own_error(place, cut, junk):
    Path("card.toml").write_bytes(CLEAN.encode()[:place] + junk + CLEAN.encode()[place + cut :])
    with suppress(qv.QvpsError):
        assert isinstance(qv.Card.load("card.toml"), qv.Card)


@pytest.mark.parametrize("keys", ["", "scale = 1", "alpha0 = [0.5, 2]"])
def test_a_variation_that_changes_nothing_is_named(keys):
    Path("card.toml").write_text(f"[variations.up]\n{keys}\n")
    with pytest.warns(qv.QvpsWarning, match="variation 'up' changes nothing"):
        qv.run("card.toml", backend="classical", events=5)


def test_a_spec_has_every_default_and_resolves_to_itself():
    card = qv.Card(model={"colors": 3, "lambda_c": 0.5}, variations={"up": {"scale": 2}})
    spec = resolve(card).spec
    assert json.loads(json.dumps(spec)) == spec
    assert spec["model"]["loops"] == 1
    assert spec["model"]["kt_min"] == 0.55
    assert spec["initial"] == {
        "partons": ["chi1"],
        "q2": 100,
        "energy": 10,
        "matrix_element": "auto",
    }
    assert spec["variations"] == {"up": spec["model"] | {"scale": 2}}
    assert resolve(qv.Card(**spec)).spec == spec
