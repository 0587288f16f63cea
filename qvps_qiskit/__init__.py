"""The quantum veto parton shower of arXiv:2310.19881, on Qiskit.

The names in ``__all__`` are the public interface, and every submodule is private. They are
imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qvps_qiskit.api.functions import estimate, load, merge, predict, run, submit
    from qvps_qiskit.api.pictures import draw, plot
    from qvps_qiskit.api.run import Run
    from qvps_qiskit.api.submission import Submission
    from qvps_qiskit.base.errors import QvpsError, QvpsWarning, RunStoppedError
    from qvps_qiskit.cards.card import Card, Initial, Model, Particles
    from qvps_qiskit.veto.definition import Emitter
    from qvps_qiskit.veto.process import VetoProcess
    from qvps_qiskit.veto.toys import toy_process

__all__ = [
    "Card",
    "Emitter",
    "Initial",
    "Model",
    "Particles",
    "QvpsError",
    "QvpsWarning",
    "Run",
    "RunStoppedError",
    "Submission",
    "VetoProcess",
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
    "cards.card": ("Card", "Initial", "Model", "Particles"),
    "api.run": ("Run",),
    "api.submission": ("Submission",),
    "veto.definition": ("Emitter",),
    "veto.process": ("VetoProcess",),
    "veto.toys": ("toy_process",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
