"""The predictions for a run. One that was slow to make is kept in the run's folder."""

import hashlib
import io
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from qvps_qiskit.api.reporting import report_of
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.files import digest_of
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.runs.superseded import require_same_rates
from qvps_qiskit.sources.protocol import Starts
from qvps_qiskit.theory.prediction import Prediction

_SLOW_SECONDS = 2.5
_ARRAYS = ("probability", "given", "paper_n", "paper_p2", "splittings", "color_splittings")


class Predictions:
    """The predictions for a run of so many ``events``, whose initial partons ``starts`` reads."""

    def __init__(
        self,
        setup: Setup,
        events: int,
        starts: Callable[[], Starts],
        folder: Path | None,
        info: Mapping[str, Any],
    ) -> None:
        self._setup = setup
        self._events = events
        self._starts = starts
        self._folder = folder
        self._info = info
        self._made: dict[str, Prediction] = {}

    @activity("Predicting")
    def get(self, physics: Physics, fermions: tuple[int, ...]) -> Prediction | str:
        """Return the prediction for a model, or the reason why there is none."""
        key = self._key(physics, fermions)
        path = self._folder / "predictions" / f"{key}.npz" if self._folder else None
        if key not in self._made and path:
            with suppress(OSError, ValueError, EOFError, KeyError, BadZipFile):
                self._made[key] = _load(path, fermions)
        if key not in self._made:
            start = time.monotonic()
            try:
                require_same_rates(self._info)
                self._made[key] = self._setup.source.predict(physics, fermions, self._starts())
            except QvpsError as reason:
                return reason.message
            if path and time.monotonic() - start > _SLOW_SECONDS:
                _keep(self._made[key], path)
        fixed = self._setup.source.fixed
        return replace(self._made[key], _source=(physics, fixed) if fixed else None)

    def _key(self, physics: Physics, fermions: tuple[int, ...]) -> str:
        """Return a hash of all that a prediction depends on."""
        setup = self._setup
        facts = [
            version("qvps-qiskit"),
            digest_of(setup),
            None if setup.source.fixed else self._events,
            fermions,
            setup.spec["initial"] | {"lhe": None},
            setup.spec["model"],
            physics.interference,
            physics.pair_state,
            [repr(part.kernel) for part in physics.parts],
        ]
        samples = physics.samples.astype(np.complex64).tobytes()
        return hashlib.sha256(json.dumps(facts).encode() + samples).hexdigest()[:24]


def predict_card(setup: Setup, fermions: tuple[int, ...]) -> Prediction:
    """Return the prediction for a card that has no run, with what follows from its model."""
    prediction = setup.source.predict(setup.physics, fermions)
    return replace(prediction, _report=report_of(setup, setup.model))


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
