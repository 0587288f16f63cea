"""qvps run."""

from pathlib import Path
from typing import Annotated, TypedDict

from typer import Option

from qvps_qiskit.base.packed import stem
from qvps_qiskit.cli.options import (
    CardPath,
    Fold,
    NoPrediction,
    Schedule,
    Steps,
    count_option,
)
from qvps_qiskit.cli.output import print_summary, print_table, print_text


class _SharedOptions(TypedDict):
    """The arguments that a run and a dry run both take."""

    events: int | None
    seed: int | None
    backend: str
    schedule: str
    steps: int | None
    shots_per_plan: int
    fold: bool
    mitigate: bool
    output: Path


def command(
    card: CardPath = None,
    events: Annotated[
        int | None,
        count_option("How many. By default 10000, or all of an LHE file. More extend a run."),
    ] = None,
    seed: Annotated[int | None, Option(help="By default one is drawn and recorded.")] = None,
    backend: Annotated[
        str, Option(help="aer, aer:mps, classical, fake:NAME, ibm, ibm:NAME or a profile's path.")
    ] = "aer",
    schedule: Schedule = "auto",
    steps: Steps = None,
    shots_per_plan: Annotated[int, count_option("Events that share their candidates.")] = 1,
    fold: Fold = False,
    mitigate: Annotated[
        bool, Option("--mitigate", help="Undo readout errors by signed weights. Needs --fold.")
    ] = False,
    workers: Annotated[int | None, Option(help="Cores to use. By default all.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Compile and price the jobs of a device, and send none.")
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Submit to IBM Quantum without asking.")] = False,
    no_prediction: NoPrediction = False,
    output: Annotated[
        Path | None, Option(help="The run folder. By default runs/ and the card's name.")
    ] = None,
) -> None:
    """Shower events into a run folder, or finish or extend the run that is there."""
    from qvps_qiskit.api import functions

    if output is None:
        output = Path("runs", stem(card) if card else "paper")
    options: _SharedOptions = {
        "events": events,
        "seed": seed,
        "backend": backend,
        "schedule": schedule.lower(),
        "steps": steps,
        "shots_per_plan": shots_per_plan,
        "fold": fold,
        "mitigate": mitigate,
        "output": output,
    }
    if dry_run:
        estimate = functions.estimate(card, **options)
        if estimate is None:
            print_text(
                "The card and the options are valid. A simulator has no jobs; nothing was run."
            )
        else:
            print_table(estimate)
            print_text(f"\nNothing was submitted. Sample jobs are in {output / 'jobs'}")
        return
    run = functions.run(card, workers=workers, scheduler=scheduler, yes=yes, **options)
    print_summary(run, None, predict=not no_prediction)
    print_text(f"\nThe events are in {output}")
