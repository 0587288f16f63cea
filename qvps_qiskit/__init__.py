"""The quantum veto parton shower of arXiv:2310.19881, on Qiskit.

Start with `run`, which showers the events of a `Card` and returns a `Run`.

The names in ``__all__`` are the public interface, and every submodule is private. They are
imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qvps_qiskit.analysis.summary import Summary
    from qvps_qiskit.api.functions import estimate, load, merge, predict, run, submit
    from qvps_qiskit.api.pictures import draw, plot
    from qvps_qiskit.api.plan import Plan
    from qvps_qiskit.api.run import Run
    from qvps_qiskit.api.runner import Runner
    from qvps_qiskit.api.submission import Submission
    from qvps_qiskit.api.views import Event
    from qvps_qiskit.base.errors import QvpsError, QvpsWarning, RunStoppedError
    from qvps_qiskit.cards.card import Card
    from qvps_qiskit.cards.initial_section import Initial
    from qvps_qiskit.cards.model_section import Model
    from qvps_qiskit.cards.particles_section import Particles
    from qvps_qiskit.theory.prediction import Prediction
    from qvps_qiskit.veto.definition import Emitter
    from qvps_qiskit.veto.process import VetoProcess
    from qvps_qiskit.veto.toys import toy_process

    __version__: str

__all__ = [
    "Card",
    "Emitter",
    "Event",
    "Initial",
    "Model",
    "Particles",
    "Plan",
    "Prediction",
    "QvpsError",
    "QvpsWarning",
    "Run",
    "RunStoppedError",
    "Runner",
    "Submission",
    "Summary",
    "VetoProcess",
    "__version__",
    "draw",
    "estimate",
    "load",
    "merge",
    "plot",
    "predict",
    "run",
    "submit",
    "toy_process",
]

_HOMES = {
    "base.errors": ("QvpsError", "QvpsWarning", "RunStoppedError"),
    "api.functions": ("estimate", "load", "merge", "predict", "run", "submit"),
    "api.pictures": ("draw", "plot"),
    "cards.card": ("Card",),
    "cards.initial_section": ("Initial",),
    "cards.model_section": ("Model",),
    "cards.particles_section": ("Particles",),
    "analysis.summary": ("Summary",),
    "theory.prediction": ("Prediction",),
    "api.views": ("Event",),
    "api.plan": ("Plan",),
    "api.run": ("Run",),
    "api.runner": ("Runner",),
    "api.submission": ("Submission",),
    "veto.definition": ("Emitter",),
    "veto.process": ("VetoProcess",),
    "veto.toys": ("toy_process",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("qvps-qiskit")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
