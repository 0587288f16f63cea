"""The predictions for a run. One that was slow to make is kept in the run's folder."""

import hashlib
import io
import json
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa

from qvps_qiskit.analysis.flavor_table import weights_of
from qvps_qiskit.api.reporting import report_of
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.cards.saved import describe_initial, describe_model
from qvps_qiskit.events.record import initial_partons
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.theory.prediction import Prediction, predict_file, predict_table

_SLOW_SECONDS = 2.5
_ARRAYS = ("probability", "given", "paper_n", "paper_p2", "splittings", "color_splittings")


class Predictions:
    """``starts`` yields the columns ``weight`` and ``initial`` of a file's ``events``."""

    def __init__(
        self,
        card: ResolvedCard,
        events: int,
        starts: Callable[[], Iterator[pa.Table]],
        folder: Path | None,
    ) -> None:
        self._card = card
        self._events = events
        self._starts = starts
        self._folder = folder
        self._made: dict[str, Prediction] = {}

    @activity("Predicting")
    def get(self, physics: Physics, fermions: tuple[int, ...]) -> Prediction | str:
        """Return the prediction for a model, or the reason why there is none."""
        card = self._card
        key = self._key(physics, fermions)
        path = self._folder / "predictions" / f"{key}.npz" if self._folder else None
        if key not in self._made and path:
            with suppress(OSError, ValueError, EOFError, KeyError, BadZipFile):
                self._made[key] = _load(path, fermions)
        if key not in self._made:
            start = time.monotonic()
            try:
                self._made[key] = self._compute(physics, fermions)
            except QvpsError as reason:
                return reason.message
            if path and time.monotonic() - start > _SLOW_SECONDS:
                _keep(self._made[key], path)
        return replace(self._made[key], _source=(physics, card.initial) if card.initial else None)

    def _key(self, physics: Physics, fermions: tuple[int, ...]) -> str:
        """Return a hash of all that a prediction depends on."""
        card = self._card
        facts = [
            version("qvps-qiskit"),
            card.digest(),
            self._events if card.lhe else None,
            fermions,
            describe_initial(card.initial_section) | {"lhe": None},
            describe_model(card.nominal),
            physics.interference,
            physics.pair_state,
            [repr(part.kernel) for part in physics.parts],
        ]
        samples = physics.samples.astype(np.complex64).tobytes()
        return hashlib.sha256(json.dumps(facts).encode() + samples).hexdigest()[:24]

    def _compute(self, physics: Physics, fermions: tuple[int, ...]) -> Prediction:
        card = self._card
        if card.initial is not None:
            return predict_table(physics, card.initial, fermions)
        events = ((initial_partons(table), weights_of(table)) for table in self._starts())
        return predict_file(physics, card.production, events, card.partons, fermions)


def predict_card(card: ResolvedCard, fermions: tuple[int, ...]) -> Prediction:
    """Return the prediction for a card that has no run, with what follows from its model."""
    if card.initial is None:
        partons = card.file_partons()
        prediction = predict_file(card.physics, card.production, partons, card.partons, fermions)
    else:
        prediction = predict_table(card.physics, card.initial, fermions)
    return replace(prediction, _report=report_of(card, card.nominal))


def _load(path: Path, fermions: tuple[int, ...]) -> Prediction:
    with np.load(path) as kept:
        arrays: dict[str, Any] = {name: kept[name] if kept[name].size else None for name in _ARRAYS}
    return Prediction(fermions=fermions, **arrays)


def _keep(prediction: Prediction, path: Path) -> None:
    arrays: dict[str, Any] = {name: getattr(prediction, name) for name in _ARRAYS}
    arrays |= {name: [] for name, array in arrays.items() if array is None}
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    # A folder that can only be read is no fault.
    with suppress(QvpsError):
        write_bytes(path, stream.getbuffer())
