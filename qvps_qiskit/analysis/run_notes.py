"""What a summary says of how its run was made. ``info`` is always the run's run.json."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from qvps_qiskit.events.first_order import PARENTS

CONTROL = (
    "This is a control run, whose flavours were dephased at every step. It does not follow the "
    "card's model or its prediction."
)
#: The entries of the tally that count repeated showers, each with its cause.
_REPEATS = {
    "too_heavy": "the jets were too heavy to fit",
    "misread": "noise gave a flavour that the model does not have",
}


def title(info: Mapping[str, Any], events: int) -> str:
    """Return the line above the table."""
    origin = f"{len(info['merged'])} merged runs" if info["merged"] else f"seed {info['seed']}"
    schedule = f"{info['schedule']} schedule"
    if info["fold"]:
        schedule = f"folded {schedule}"
    if info["steps"]:
        schedule += f" with {info['steps']} steps"
    if info["control"]:
        schedule += ", dephased as a control"
    return f"{events} events, {origin}, {schedule}, on {info['ran_on']}"


def notes(info: Mapping[str, Any], *, noisy: bool) -> list[str]:
    """Return the lines below the table. A backend is ``noisy`` if its bits can be wrong."""
    tally = Counter[str](info["tally"])
    on_control = [CONTROL] if info["control"] else []
    return [*on_control, *_on_steps(info), *_on_circuits(tally, noisy), *_on_events(info, tally)]


def _on_steps(info: Mapping[str, Any]) -> list[str]:
    if info["step_error"] is not None:
        return [f"Step error: no probability is off by more than {info['step_error']:.2g}"]
    if info["steps"]:
        return ["Step error: of first order in 1/steps, and not computed for this run"]
    return []


def _on_circuits(tally: Counter[str], noisy: bool) -> list[str]:
    lines = []
    if tally["circuits"]:
        line = f"Circuits executed: {tally['circuits']}"
        if tally["two_qubit_gates"]:
            gates = tally["two_qubit_gates"] / tally["circuits"]
            line += f", with {gates:.2f} two-qubit gates each"
        lines.append(line)
    if tally["used_plans"]:
        unused = tally["plans"] - tally["used_plans"]
        lines.append(f"Pairs sent ahead for histories that were not chosen: {unused}")
    if tally["further_rounds"]:
        rounds = tally["further_rounds"]
        lines.append(f"Further rounds, for pairs that could not be sent ahead: {rounds}")
    if tally["idle_steps"] and noisy:
        lines.append(
            f"Error monitor: {tally['idle_ones']} of {tally['idle_steps']} steps that were not "
            f"live read 1 ({tally['idle_ones'] / tally['idle_steps']:.2%})"
        )
    return lines


def _on_events(info: Mapping[str, Any], tally: Counter[str]) -> list[str]:
    lines = [
        f"Showers repeated because {cause}: {tally[key]} (in further rounds, and not in the "
        "prediction)"
        for key, cause in _REPEATS.items()
        if tally[key]
    ]
    in_state, as_in_file = (info["lhe"] or {}).get("systems", (0, 0))
    if in_state or as_in_file:
        lines.append(
            f"Systems in the card's state: {in_state}. With the file's flavours: {as_in_file}"
        )
    corrected = [f"{tally[kind.name]} {kind.words}" for kind in PARENTS[::-1] if tally[kind.name]]
    if corrected:
        lines.append(f"Systems corrected to the first order: {', '.join(corrected)}")
    if tally["unshowered"]:
        lines.append(f"Events that passed unshowered: {tally['unshowered']}")
    return lines
