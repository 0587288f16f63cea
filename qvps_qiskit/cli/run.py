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
    control: bool
    output: Path


def command(
    card: CardPath = None,
    events: Annotated[
        int | None,
        count_option(
            "The number of events. By default 10000, all of an LHE file, or what a Pythia card "
            "says. If the folder has fewer, the rest are added."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        Option(help="The seed of the random numbers. By default a random one, which is saved."),
    ] = None,
    backend: Annotated[
        str,
        Option(
            help="What runs the shower: classical (no circuits, and fastest); aer or aer:mps "
            "(simulated circuits); fake:NAME (with a device's noise); ibm or ibm:NAME (a "
            "real device); or a TOML file of backend settings."
        ),
    ] = "aer",
    schedule: Schedule = "auto",
    steps: Steps = None,
    shots_per_plan: Annotated[
        int,
        count_option(
            "Make this many events from each first circuit. That is cheaper, but they are "
            "correlated."
        ),
    ] = 1,
    fold: Fold = False,
    mitigate: Annotated[
        bool,
        Option(
            "--mitigate",
            help="Undo a device's wrong readings, by giving the events signed weights.",
        ),
    ] = False,
    control: Annotated[
        bool,
        Option(
            "--control",
            help="Make a control run: the same gates, but with the interference between steps "
            "destroyed. qvps summary --control tests a run against it.",
        ),
    ] = False,
    workers: Annotated[int | None, Option(help="Cores to use. By default all.")] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on the machines of the Dask scheduler at this address.")
    ] = None,
    dry_run: Annotated[
        bool,
        Option(
            "--dry-run",
            help="Check the card and the options, and make no events. For a device, also show "
            "the price.",
        ),
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Submit to IBM Quantum without asking.")] = False,
    no_prediction: NoPrediction = False,
    output: Annotated[
        Path | None, Option(help="The run folder. By default runs/ and the card's name.")
    ] = None,
) -> None:
    """Make events, and save them in a run folder.

    Repeat the command to finish a run that was interrupted, or to add events.
    """
    from qvps_qiskit.api import functions
    from qvps_qiskit.cards.card import as_card
    from qvps_qiskit.cards.printing import as_toml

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
        "control": control,
        "output": output,
    }
    loaded = as_card(card)
    if loaded.initial.pythia:
        print_text(f"With {loaded.initial.pythia}, the card is:\n\n{as_toml(loaded)}")
    if dry_run:
        estimate = functions.estimate(loaded, **options)
        if estimate is None:
            print_text(
                "The card and the options are valid. A simulator has no jobs; nothing was run."
            )
        else:
            print_table(estimate)
            print_text(f"\nNothing was submitted. Sample jobs are in {output / 'jobs'}")
        return
    run = functions.run(loaded, workers=workers, scheduler=scheduler, yes=yes, **options)
    print_summary(run, None, predict=not no_prediction)
    print_text(f"\nThe events are in {output}")
