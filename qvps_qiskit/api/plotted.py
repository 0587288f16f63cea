"""A run as a plot takes it: its label, its events, its variations and its predictions."""

from dataclasses import replace
from functools import cache

from qvps_qiskit.analysis.canvas import Plotted
from qvps_qiskit.analysis.flavor_table import measure
from qvps_qiskit.analysis.observables import Sample
from qvps_qiskit.api.predicting import Predictions
from qvps_qiskit.api.stored import StoredEvents
from qvps_qiskit.theory.prediction import Prediction


def plotted(stored: StoredEvents, predictions: Predictions) -> Plotted:
    """Return the events of a run, with what a plot may ask for worked out only then."""
    setup = stored.generator.setup
    first = setup.table_fermions()[:1]
    physics = stored.model.physics

    def predict(conventional: bool) -> Prediction | None:
        if conventional and not physics.interference:
            return None
        model = replace(physics, interference=False) if conventional else physics
        found = predictions.get(model, first)
        return found if isinstance(found, Prediction) else None

    def sample_of(events: StoredEvents) -> Sample:
        return Sample(events.parts, setup.particles, events.columns)

    @cache
    def varied() -> list[Sample]:
        return [sample_of(stored.varied(name)) for name in stored.variations]

    return Plotted(
        _label(stored),
        sample_of(stored),
        varied,
        lambda sample: measure(sample.parts, physics.flavors, first),
        predict,
    )


def _label(stored: StoredEvents) -> str:
    """A folder is named with its parent: "paper" alone would read as the paper's own data."""
    folder = stored.folder
    words = ["/".join(folder.resolve().parts[-2:]) if folder else stored.info["backend"]]
    if stored.generator.mitigate:
        words.append("mitigated")
    if stored.generator.control:
        words.append("control")
    if stored.reweighting:
        words.append(stored.reweighting.name or "reweighted")
    return ", ".join(words)
