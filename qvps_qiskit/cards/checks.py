"""Set a card up for new work: refuse what cannot be showered, and say what the user should know.

A run folder is not checked again, so that it still opens when a later release refuses more.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.errors import with_names
from qvps_qiskit.base.messages import renamed
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.building import build
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.charges import charge_warnings
from qvps_qiskit.cards.physics import floor_of
from qvps_qiskit.cards.resolving import Resolved, resolve
from qvps_qiskit.cards.section import within_variation
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.sources.protocol import Request


class Checked(NamedTuple):
    """A card that can be showered.

    Attributes:
        setup: What it is showered with.
        remarks: The warnings about the card itself, which a prediction gives too.
        warnings: Those, and the ones about its events, which a run gives.
    """

    setup: Setup
    remarks: list[str]
    warnings: list[str]


def set_up(card: Card, request: Request | None = None) -> Checked:
    """Resolve, build and check a card. By default a run requests all events of a file."""
    return checked(resolve(card), request or Request())


def checked(resolved: Resolved, request: Request) -> Checked:
    """Build and check a card that is resolved."""
    with with_names(resolved.names):
        setup, remarks, warnings = _checked(resolved, request)
    remarks = [renamed(message, resolved.names) for message in remarks]
    return Checked(setup, remarks, [renamed(message, resolved.names) for message in warnings])


def _checked(resolved: Resolved, request: Request) -> Checked:
    setup = build(resolved.spec, resolved.files, request)
    physics = setup.physics
    source = setup.source
    setup.model.require_shower(source.partons)
    remarks = [
        *resolved.notes,
        *source.remarks,
        *charge_warnings(setup.particles, physics, source.spectrum),
        *setup.model.decays(setup.particles, source.spectrum).warnings,
    ]
    for name in setup.variations:
        remarks += _checked_variation(setup, name)
    warnings = [*remarks, *source.warnings(floor_of(physics))]
    # A Pythia card switches its shower off by a line of its own.
    if not (physics.samples.any() or "model.g" in resolved.names):
        warnings.append("Nothing can split: the coupling (model.g or model.alpha0) is zero.")
    return Checked(setup, remarks, warnings)


def _checked_variation(setup: Setup, name: str) -> list[str]:
    other = setup.variations[name]
    with within_variation(name):
        # Weights need the amplitudes, so this refuses a state that is too entangled.
        _ = [group.sites for group in setup.groups]
        other.require_shower()
    same_keys = setup.spec["variations"][name] == setup.spec["model"]
    if not (same_keys and np.array_equal(other.physics.samples, setup.physics.samples)):
        return []
    return [
        f"The variation {quoted(name)} changes nothing, so all its factors are 1. Put "
        "the keys of [model] that it is to change below its heading, such as scale = 2."
    ]
