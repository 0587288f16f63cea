"""The key of a folded line: which outcome each reading of its bits stands for."""

from collections.abc import Sequence

from qvps_qiskit.base.arrays import squared
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.circuits import folded
from qvps_qiskit.circuits.captions import ANY_VALUE, Key, KeyEmission, KeyRow
from qvps_qiskit.circuits.stitching import Builder
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.folds import Folds
from qvps_qiskit.schedules.plans import emitted_symbol


def keys_of(folds: Folds, lines: Sequence[Line], physics: Physics, builder: Builder) -> list[Key]:
    """Return a key for each line of the first plan, whose bits the ``builder`` has made."""
    keys = []
    for line, fate in enumerate(lines):
        emission_bits = builder.bits(line)
        flavor_bits = builder.readout(line)
        names = [f"e{i}" for i in range(len(emission_bits))]
        names += ["f"] if len(flavor_bits) == 1 else [f"f{i}" for i in range(len(flavor_bits))]
        places = [builder.circuit.find_bit(bit).index for bit in (*emission_bits, *flavor_bits)]
        outcomes = [outcome for own_line, outcome in folds.steps() if own_line == line]
        rows = [_row(folds, line, outcome, fate, physics) for outcome in outcomes]
        anti = bool(folds.state.anti[line])
        keys.append(Key(line=fate.k, anti=anti, bits=names, clbits=places, rows=rows))
    return keys


def _row(folds: Folds, line: int, outcome: int, fate: Line, physics: Physics) -> KeyRow:
    history = (0, line, folds.history[0, line, outcome])
    emissions = []
    for number in range(folds.emissions[history]):
        at = (*history, number)
        boson = emitted_symbol(physics, folds.row, at) or "A"
        q = float(physics.q2(folds.y[at])) ** 0.5
        emissions.append(KeyEmission(boson=boson, q=q, z=float(folds.z[at])))
    return KeyRow(
        outcome=outcome,
        reading=_reading(folds, outcome),
        emissions=emissions,
        flavor=int(folds.flavor[0, line, outcome]) + 1 if folds.gauge_basis is None else None,
        chance=float(squared(folds.rows[0, line, outcome]).sum() / folds.flavors),
        chosen=folds.chosen(line, outcome, fate),
    )


def _reading(folds: Folds, outcome: int) -> str:
    """Return the bits that `folded.readings_of` takes for an outcome, emission bits first."""
    emission_bits = folded.bits_of(folds)
    flavor_bits = folded.readouts_of(folds)
    if folds.gauge_basis is not None:
        digits = [str((outcome >> place) & 1) for place in range(emission_bits)]
        return "".join(digits) + ANY_VALUE * flavor_bits
    if outcome < emission_bits:
        return ("0" * outcome + "1").ljust(emission_bits + flavor_bits, ANY_VALUE)
    return "0" * emission_bits + str(outcome - emission_bits) * flavor_bits


def final_fermion(key: Key, row: KeyRow) -> str:
    """Return the fermion in which an outcome ends, without a flavour if that is read later."""
    letter = "χ\u0304" if key["anti"] else "χ"
    return letter if row["flavor"] is None else letter + subscript(row["flavor"])


def subscript(number: int) -> str:
    """Return a number in lowered digits."""
    return "".join("₀₁₂₃₄₅₆₇₈₉"[int(digit)] for digit in str(number))


def flavor_rule(key: Key) -> str:
    """Say how the bits give the final flavour, or nothing if each outcome has its own."""
    if all(row["flavor"] is not None for row in key["rows"]):
        return ""
    names = [name for name in key["bits"] if name.startswith("f")]
    terms = [f"{2**place} {name}" if place else name for place, name in enumerate(names)]
    return "The final flavour is " + " + ".join(["1", *terms]) + "."


def as_text(key: Key) -> str:
    """Return a key as a table, for text and for the comments of OpenQASM."""
    header = [*key["bits"], "outcome", "emits (q in GeV)", "ends as", "mean chance", ""]
    rows = []
    for row in key["rows"]:
        emissions = [f"{e['boson']} q={e['q']:.3g} z={e['z']:.3f}" for e in row["emissions"]]
        bar = "bar" if key["anti"] else ""
        rows.append(
            [
                *row["reading"],
                str(row["outcome"]),
                "; ".join(emissions) or "nothing",
                f"chi{row['flavor'] or ''}{bar}",
                f"{row['chance']:.3f}",
                "chosen" if row["chosen"] else "",
            ]
        )
    title = f"What the bits of line k={key['line']} mean ({ANY_VALUE} is either value)"
    return str(TextTable(title, header, rows, [flavor_rule(key)]))
