"""The exported functions that draw."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qvps_qiskit.api.functions import CardLike, PathName, as_card, flattened, load
from qvps_qiskit.api.run import Run
from qvps_qiskit.api.views import Event, Plan
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.simulators import NumpyCircuits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.progress import activity
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.sources.protocol import Request
from qvps_qiskit.theory.prediction import Prediction, without_interference

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit

    from qvps_qiskit.analysis.canvas import Plotted

Plottable = Run | Prediction | PathName
_NOT_SIMULATED = (
    "The initial state was not simulated. Its circuit is the real one, but the outcomes, and the\n"
    "pairs that follow from them, are those of a maximally mixed state."
)


@activity("Plotting")
def plot(
    *runs: Plottable | Sequence[Plottable],
    kind: str | Callable[[Any], Any] = "flavor",
    labels: Sequence[str] | None = None,
    bins: int | Sequence[float] | None = None,
    density: bool = False,
    log: bool | None = None,
    log_x: bool = False,
    ax: Any = None,
    predict: bool = True,
    output: PathName | None = None,
    overwrite: bool = False,
) -> "Figure":
    """Draw a run, or several with their ratio to the first. Variations make a band around a run.

    Args:
        *runs: Runs, run folders or predictions, or a list of them.
        kind: ``flavor``, ``photons``, ``z``, ``q2``, ``mass``, ``kinematics`` (those four
            together), ``gluons``, ``scalars``, ``energy``, ``pt`` or ``lund``. A function is
                your own
            observable: it takes events as in `Run.events`, and returns a number or a list of
            numbers for each.
        labels: One for each run.
        bins: Their number, or their edges.
        density: Divide by the width of each bin.
        log: Whether the vertical axis is logarithmic. By default it is for ``z``, ``mass``,
            ``energy`` and ``pt``. In the ``lund`` plot this is the scale of the colours.
        log_x: Make the horizontal axis logarithmic, with bins that are equally wide on it. This
            is for ``z``, ``mass``, ``energy``, ``pt`` and functions.
        ax: Matplotlib axes to draw in: one for the main panel, or a list for more of them.
        predict: Whether the flavour plot has the runs' predictions, as solid lines, and those
            without interference, as dashed lines. Runs of one model share their lines.
        output: A .png, .svg or .pdf file to write.
        overwrite: Replace it if it exists.

    Returns:
        The Matplotlib figure, which displays itself in Jupyter.

    Example:
        >>> import qvps_qiskit as qv
        >>> run = qv.run(backend="classical", events=100, seed=1)
        >>> figure = qv.plot(run, kind="z", output="z.png")
    """
    from qvps_qiskit.analysis import plots
    from qvps_qiskit.base.figures import literal, save

    items = flattened(runs)
    labels = [labels] if isinstance(labels, str) else labels
    if not items or (labels is not None and len(labels) != len(items)):
        raise QvpsError("Give at least one run, and one label for each or none at all.")
    drawn = [_plotted(item, predict) for item in items]
    names = [item.label for item in drawn] if labels is None else list(map(str, labels))
    if labels is None and len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    drawn = [replace(item, label=literal(name)) for item, name in zip(drawn, names, strict=True)]
    figure = plots.plot(drawn, kind, plots.PlotOptions(bins, density, log, log_x), ax)
    if output is not None:
        save(figure, Path(output), overwrite=overwrite)
    return figure


def _plotted(item: Any, predict: bool) -> "Plotted":
    from qvps_qiskit.analysis.canvas import Plotted

    if isinstance(item, Prediction):
        return Plotted(
            "prediction", None, list, None, lambda off: without_interference(item) if off else item
        )
    if not isinstance(item, Run | str | Path) and not hasattr(item, "__fspath__"):
        raise QvpsError(
            f"runs: expected runs, folders or predictions, not a {type(item).__name__}."
        )
    drawn = (item if isinstance(item, Run) else load(item))._plotted()
    return drawn if predict else replace(drawn, predict=lambda _: None)


@activity("Drawing")
def draw(
    circuit: "QuantumCircuit | Event | Plan",
    *,
    show: range | str | None = None,
    output: PathName | None = None,
    overwrite: bool = False,
) -> "Figure | None":
    """Draw a circuit, with each step labelled by its parton, its z and its scale.

    Args:
        circuit: An `Event`, one of its plans, or any `QuantumCircuit`.
        show: The steps to draw: a range, a text such as "10-20", or "all". By default a long
            picture has the first steps and those that emitted. An OpenQASM file always has them
            all.
        output: A .png, .svg, .pdf, .txt or .qasm file to write.
        overwrite: Replace it if it exists.

    Returns:
        The Matplotlib figure, or None if ``output`` is given.

    Example:
        >>> import qvps_qiskit as qv
        >>> event = qv.run(events=1, seed=1).event(0)
        >>> qv.draw(event, output="circuit.txt")
    """
    from qiskit import QuantumCircuit

    from qvps_qiskit.drawing import output as drawing

    circuit = circuit.circuit() if isinstance(circuit, Event | Plan) else circuit
    if not isinstance(circuit, QuantumCircuit):
        raise QvpsError("circuit: expected a circuit, a plan, or an event such as run.event(0).")
    if output is None:
        return drawing.to_figure(circuit, show)
    drawing.save(circuit, Path(output), show, overwrite=overwrite)
    return None


@activity("Making an event")
def example_circuit(
    card: CardLike, seed: int, schedule: str, steps: int | None, fold: bool, mitigate: bool
) -> "QuantumCircuit":
    """Return the circuit of one event of a card, whose later rounds NumPy decides."""
    backend = NumpyCircuits(Profile(backend="classical"))
    options = RunOptions(1, seed, schedule, steps, fold=fold, mitigate=mitigate)
    setup = set_up(as_card(card), Request(1, options.seed)).setup
    circuit = EventGenerator.of(setup, backend, options).replay(0)[2]
    if not all(group.tractable for group in setup.groups):
        circuit.metadata["notes"].insert(0, _NOT_SIMULATED)
    return circuit
