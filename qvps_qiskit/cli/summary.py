"""qvps summary."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qvps_qiskit.cli.options import Fermions, Json, NoPrediction, RunFolder, Variation, load_run
from qvps_qiskit.cli.output import print_report, print_summary


def command(
    folder: RunFolder,
    fermions: Fermions = None,
    variation: Variation = None,
    no_prediction: NoPrediction = False,
    as_json: Json = False,
    control: Annotated[
        Path | None,
        Option(help="Test for interference instead, against the control run in this folder."),
    ] = None,
) -> None:
    """Compare a run's splittings and flavours with the prediction."""
    run = load_run(folder, variation)
    if control is not None:
        print_report(
            run.test_interference(load_run(control, None), fermions=fermions), as_json=as_json
        )
    elif as_json:
        print_report(run.summary(fermions=fermions, predict=not no_prediction), as_json=as_json)
    else:
        print_summary(run, fermions, predict=not no_prediction)
