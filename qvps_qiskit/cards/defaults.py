"""The sections of a card with the defaults that depend on their other keys filled in."""

from pathlib import Path

from qvps_qiskit.cards.bosons import boson_mass, keyed_bosons
from qvps_qiskit.cards.initial import DEFAULT_Q2
from qvps_qiskit.cards.initial_section import Initial, events_file
from qvps_qiskit.cards.lagrangian import fermion_masses, uncut_lambda
from qvps_qiskit.cards.model_section import Model, color_cut, flavors_without_photon
from qvps_qiskit.cards.physics import flavors_of, one_loop_keys
from qvps_qiskit.model.species import BOSONS
from qvps_qiskit.sources.pythia_job import PYTHIA_FILE

#: The name of the initial state's circuit in a run folder.
CIRCUIT_FILE = "initial.qasm"


def with_implied_keys(model: Model) -> Model:
    """Return a model with what its masses and charges imply, which its coupling needs."""
    given = model.model_fields_set
    has_masses = model.boson_mass or model.scalar_mass or fermion_masses(model).any()
    if (has_masses or model.charges is not None) and "massive" not in given:
        model = model.replace(massive=True)
    if model.mass_matrix is None or "lambda_d" in given:
        return model
    highest = uncut_lambda(model) or _highest_cutting_lambda(model)
    return model.replace(lambda_d=min(highest, color_cut(model) or highest))


def _highest_cutting_lambda(model: Model) -> float:
    """With a massless particle, take the usual Λ, or half of a mass that is lighter."""
    masses = [*fermion_masses(model).tolist(), model.boson_mass, model.scalar_mass]
    return min([model.lambda_d, *(mass / 2 for mass in masses if mass)])


def lambda_warnings(given: Model, model: Model) -> list[str]:
    """Return a warning if Λ was left to a mass matrix that cannot end the shower."""
    if given.mass_matrix is None or "lambda_d" in given.model_fields_set or uncut_lambda(model):
        return []
    bosons = [BOSONS[kind].name for kind in keyed_bosons(model) if not boson_mass(model, kind)]
    massless = bosons[0] if bosons else "lightest fermion"
    return [
        f"The {massless} is massless, so the default model.lambda_d of {model.lambda_d:g} GeV ends "
        "the shower, and the number of photons depends on it. Set it to what you can resolve."
    ]


def model_with_defaults(model: Model) -> Model:
    """Return ``[model]`` in full."""
    model = model.replace(kt_min=color_cut(model))
    if model.colors and model.light_flavors is None:
        model = model.replace(light_flavors=flavors_of(model))
    if callable(model.g) or model.charges is not None or flavors_without_photon(model):
        return model
    if model.g is None:
        return model.replace(**one_loop_keys(model))
    return model.replace(power=0.5) if model.power is None else model


def initial_with_defaults(section: Initial) -> Initial:
    """Return ``[initial]`` in full. Its circuit and Pythia card are named as in a run folder."""
    keys: dict[str, object] = {}
    if section.circuit is not None:
        keys["circuit"] = Path(CIRCUIT_FILE)
    if section.mediator_charges is not None:
        keys["partons"] = section.partons or ("chi", "chibar")
    if section.pythia:
        keys["pythia"] = Path(PYTHIA_FILE)
    if section.lhe:
        keys["lhe"] = section.lhe.resolve()
    if events_file(section):
        keys["q2"] = section.q2 or "coherent"
    else:
        q2 = section.q2 or DEFAULT_Q2
        squared_energy = DEFAULT_Q2 if isinstance(q2, str) else q2
        keys.setdefault("partons", section.partons or ("chi1",))
        keys["q2"] = q2
        keys["energy"] = section.energy or squared_energy**0.5
    return section.model_copy(update=keys)
