"""What a mass for each flavour costs. It is a part of ``make bench``."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import CLASSICAL, EXAMPLES, Row, command, row, timed

import qvps_qiskit as qv
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.runs.generator import EventGenerator, RunOptions

QUARKS = qv.Card(
    model={
        "colors": 3,
        "flavors": 5,
        "lambda_c": 0.3,
        "kt_min": 0.5,
        "massive": True,
        "fermion_mass": [0.33, 0.33, 0.5, 1.5, 4.8],
    },
    initial={"partons": ["chi1", "chi1bar"], "energy": 45, "q2": "coherent"},
)


def example(name: str) -> qv.Card:
    """Return a card of the examples."""
    return qv.Card.load(EXAMPLES / f"{name}.toml")


def with_equal_masses(card: qv.Card) -> qv.Card:
    """Return the card with the same G, in which all flavours have the lightest mass."""
    resolved = set_up(card).setup
    mass = resolved.particles.masses[1 : resolved.physics.flavors + 1].min()
    if card.model.mass_matrix is None:
        return card.replace(model={"fermion_mass": mass})
    return card.replace(model={"mass_matrix": mass * np.eye(resolved.physics.flavors)})


def ms_an_event(card: qv.Card, backend: str, events: int, **options: object) -> float:
    """Return the time of an event, without the tables and the choice of the steps."""
    settings = RunOptions(events, 1, **options)
    generator = EventGenerator.of(set_up(card).setup, choose_backend(backend), settings)
    return 1e3 * timed(partial(generator.make, 0, None), 3) / generator.layout.size(0)


def unequal_masses() -> Iterator[Row]:
    """Compare unequal masses with equal ones, and ten times the events with the usual size."""
    names = ("mass-matrix", "massive-three", "color-two-loops")
    cases = [*((name, example(name), 4) for name in names), ("five quarks", QUARKS, 2)]
    for name, card, goal in cases:
        unequal = 1e3 * ms_an_event(card, "classical", 50_000)
        equal = 1e3 * ms_an_event(with_equal_masses(card), "classical", 50_000)
        figures = f"{unequal:.1f} us, {equal:.1f} us"
        yield row(f"{name}: unequal masses over equal", figures, unequal / equal, goal, most=True)
    for name in names:
        each = ms_an_event(example(name), "aer", 2000, fold=True)
        yield row(f"Aer, {name}: ms a folded event", "", each, 2, most=True)
    yield row(
        "five quarks: s of a prediction", "", timed(partial(qv.predict, QUARKS)), 2, most=True
    )

    arguments = [EXAMPLES / "mass-matrix.toml", "--no-prediction"]
    arguments += [f"--{key}={CLASSICAL[key]}" for key in ("backend", "workers")]
    usual = command("run", *arguments, "--events=300000")
    large = command("run", *arguments, "--events=3000000")
    figures = f"{large[0]:.1f} s, {usual[0]:.1f} s for 300000"
    yield row("mass-matrix, 10x events: time", figures, large[0] / usual[0], 11, most=True)
    figures = f"{large[1]:.0f} MB, {usual[1]:.0f} MB"
    yield row("mass-matrix, 10x events: memory", figures, large[1] / usual[1], 1.2, most=True)
