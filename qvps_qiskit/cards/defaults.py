"""The sections of a card with the defaults that depend on their other keys filled in."""

from pathlib import Path

from qvps_qiskit.cards.initial import DEFAULT_Q2
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model, color_cut
from qvps_qiskit.cards.physics import one_loop_keys
from qvps_qiskit.model.coupling import Coupling, Tabulated

#: The name of the initial state's circuit in a run folder.
CIRCUIT_FILE = "initial.qasm"


def model_with_defaults(model: Model, coupling: Coupling) -> Model:
    """Return ``[model]`` in full. A function g is left out, since ``coupling`` has its table."""
    model = model.replace(kt_min=color_cut(model))
    if isinstance(coupling, Tabulated):
        return model.replace(g=None)
    if model.g is None:
        return model.replace(**one_loop_keys(model))
    return model.replace(power=0.5) if model.power is None else model


def initial_with_defaults(section: Initial) -> Initial:
    """Return ``[initial]`` in full. Its circuit is given by the name that a run folder uses."""
    keys: dict[str, object] = {}
    if section.circuit is not None:
        keys["circuit"] = Path(CIRCUIT_FILE)
    if section.lhe:
        keys["lhe"] = section.lhe.resolve()
        keys["q2"] = section.q2 or "coherent"
    else:
        q2 = section.q2 or DEFAULT_Q2
        squared_energy = DEFAULT_Q2 if isinstance(q2, str) else q2
        keys["partons"] = section.partons or ("chi1",)
        keys["q2"] = q2
        keys["energy"] = section.energy or squared_energy**0.5
    return section.model_copy(update=keys)
