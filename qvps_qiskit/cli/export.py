"""qvps export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qvps_qiskit.base.atomic import is_standard_output
from qvps_qiskit.cli.options import (
    Overwrite,
    RunFolder,
    Variation,
    load_run,
)
from qvps_qiskit.cli.output import print_text


def command(
    folder: RunFolder,
    file: Annotated[
        Path,
        Argument(
            help="NAME.hepmc or NAME.lhe, with .gz to compress it. It may be a pipe, or - for "
            "standard output."
        ),
    ],
    variation: Variation = None,
    overwrite: Overwrite = False,
    workers: Annotated[int | None, Option(help="Cores to use. By default all, up to 8.")] = None,
    pythia: Annotated[
        bool,
        Option(
            "--pythia",
            help="Let Pythia add decays, QCD showers and hadrons. "
            "In an LHE file it only makes dark hadrons.",
        ),
    ] = False,
    pythia_card: Annotated[
        Path | None, Option(help="A file of Pythia settings. It implies --pythia.")
    ] = None,
    keep_accepted: Annotated[
        bool,
        Option(
            "--keep-accepted",
            help="Write the events that Pythia accepts even if it rejects over half of all.",
        ),
    ] = False,
) -> None:
    """Write a run's events as HepMC3 or LHE."""
    run = load_run(folder, variation)
    written = run.export(
        file,
        overwrite=overwrite,
        workers=workers,
        pythia=pythia_card or pythia,
        keep_accepted=keep_accepted,
    )
    piped = is_standard_output(file)
    print_text(f"Wrote {written} events to {'standard output' if piped else file}", to_stderr=piped)
