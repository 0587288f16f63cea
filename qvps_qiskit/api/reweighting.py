"""The factors that make a run's events those of another model."""

import json
import tempfile
import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.defaults import initial_with_defaults
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.exports.lhe.weights import with_weights_scaled
from qvps_qiskit.exports.source import Reader
from qvps_qiskit.runs.weights import Spread

ModelLike = Model | Card | Mapping[str, Any] | str | PathLike[str]


def model_for(setup: Setup, given: ModelLike) -> ResolvedModel:
    """Return a variation by its name, a whole model or a card's, or the run's with other keys."""
    if isinstance(given, str) and (
        given in setup.variations or not given.lower().endswith(".toml")
    ):
        if given not in setup.variations:
            hint = suggestion(given, setup.variations) if setup.variations else "Its card has none."
            raise QvpsError(f"The run has no variation {quoted(given)}. {hint}")
        return setup.variations[given]
    if isinstance(given, str | PathLike):
        given = Card.load(given)
    if not isinstance(given, Model | Card | Mapping):
        raise QvpsError("model: expected a Model, a dictionary of its keys or a variation's name.")
    model = setup.varied(given.model if isinstance(given, Card) else given)
    keys = _other_initial_keys(setup, given) if isinstance(given, Card) else []
    if keys:
        warn(
            f"The other card has its own {', '.join(keys)}, but only its [model] is used: the "
            "events keep the run's initial state."
        )
    return model


def _other_initial_keys(setup: Setup, other: Card) -> list[str]:
    ours = setup.initial
    theirs = initial_with_defaults(other.initial)
    # A file is the same wherever it lies.
    given = (key for key, value in other.initial if value is not None and key != "lhe")
    return [f"initial.{key}" for key in given if getattr(theirs, key) != getattr(ours, key)]


def changes_of(setup: Setup, name: str) -> str:
    """Return the keys in which a variation differs from the model."""
    own = setup.spec["model"]
    other = setup.spec["variations"][name]
    changed = [f"{key}={json.dumps(other[key])}" for key in other if own.get(key) != other[key]]
    return " ".join(changed)[:1000] or name


class Factors(NamedTuple):
    """A chunk's ``values``, and how many of its events are ``impossible`` in the run's model."""

    values: FloatArray
    impossible: int


class Reweighting:
    """One factor an event. They wait in a file without a name, so memory does not grow."""

    def __init__(
        self, name: str | None, model: ResolvedModel, factors: Iterable[tuple[int, Factors]]
    ) -> None:
        """``factors`` are those of each chunk."""
        self.name = name
        self.model = model
        self.spread = Spread()
        self.impossible = 0
        self._file = tempfile.SpooledTemporaryFile(2**23)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts: dict[int, int] = {}
        self._lock = threading.Lock()
        for chunk, (factor, impossible) in factors:
            self._starts[chunk] = self._file.tell()
            self._file.write(factor.tobytes())
            self.spread.add(factor)
            self.impossible += impossible

    @property
    def title(self) -> str:
        """What to call the model."""
        return "another model" if self.name is None else f"the variation {quoted(self.name)}"

    def applied(self, chunk: int, events: int, stored: Reader) -> Reader:
        """Return what reads a chunk with the factors on all its weights."""
        with self._lock:
            self._file.seek(self._starts[chunk])
            return partial(_reweighted, stored, np.frombuffer(self._file.read(8 * events)))


def _reweighted(stored: Reader, factor: FloatArray, columns: Sequence[str] | None) -> pa.Table:
    """The other variations go, since they are factors on the run's own weight."""
    table = stored(columns)
    if "variations" in table.column_names:
        table = table.drop_columns("variations")
    return with_weights_scaled(table, factor)
