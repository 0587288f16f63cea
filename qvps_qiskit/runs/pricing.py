"""Price a run, and ask before its money is spent."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qvps_qiskit.backends.estimate import USEFUL_GATES, Estimate
from qvps_qiskit.backends.ledger import Ledger
from qvps_qiskit.base.arrays import ceil_div
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity, paused
from qvps_qiskit.runs.folder import own_files_of
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.own_files import JOBS, sample_jobs
from qvps_qiskit.schedules.histories import dimensions

# With more histories, even a sample takes long to fold, so it is not priced unasked.
_QUICK_TO_FOLD = 16


@activity("Pricing")
def price(
    generator: EventGenerator, dump: Path | None = None, *, dry_run: bool = False
) -> Estimate:
    """Estimate all rounds from a sample, and put its first jobs into the run folder ``dump``.

    This also refuses, before anything is spent, a plan that the device or a job cannot hold. With
    ``dry_run``, the provider is asked too.
    """
    setup = generator.setup
    estimate = _estimate(generator, dump, dry_run=dry_run)
    if (
        not (generator.schedule.folded or generator.control)
        and dimensions(setup.physics) <= _QUICK_TO_FOLD
    ):
        options = RunOptions(
            generator.events, generator.seed, shots_per_plan=generator.shots_per_plan, fold=True
        )
        with suppress(QvpsError):
            folded = EventGenerator.of(setup, generator.backend, options)
            estimate = replace(estimate, folded=_estimate(folded, None))
    if estimate.too_deep:
        folding_helps = estimate.folded and not estimate.folded.too_deep
        otherwise = "a shallower initial state" if estimate.mixed_state else "a simulator"
        cure = option("fold", True) if folding_helps else otherwise
        warn(
            f"With over {USEFUL_GATES} two-qubit gates a line, these circuits are too deep to be "
            f"worth running on {estimate.device}. Use " + cure + "."
        )
    return estimate


def _estimate(generator: EventGenerator, dump: Path | None, *, dry_run: bool = False) -> Estimate:
    device = generator.backend
    meter = device.meter(generator.schedule)
    assert meter is not None
    generator = generator.on(meter.backend)
    shots = generator.shots_per_plan
    first_chunk = generator.layout.size(0)
    sample_plans = generator.shower(0).sample_size(ceil_div(first_chunk, shots))
    size = min(first_chunk, shots * sample_plans)
    sample = next(generator.setup.source.inputs([size]))
    # The meter counts the circuits that making these events sends to it.
    replace(generator, events=size, sample_of=generator.events).make(0, sample)
    if dump is not None:
        jobs = {f"{JOBS}/{name}": content for name, content in meter.sample_jobs().items()}
        files = own_files_of(dump)
        files.write(jobs)
        files.remove(set(sample_jobs(dump)) - set(jobs))
    estimate = meter.estimate(size, generator.chunk, generator.events)
    if dry_run and meter.first_round is not None:
        return replace(estimate, _second_opinion=device.second_opinion(meter.first_round))
    return estimate


def confirm_price(generator: EventGenerator, ledger: Ledger, yes: bool) -> None:
    """Show the price, and raise unless the user agrees."""
    table = price(generator).as_table()
    notes = list(table.notes)
    budget = generator.backend.profile.max_qpu_seconds
    if ledger.jobs:
        sent = len(ledger.jobs)
        notes.append(f"Of this, {sent} jobs ({ledger.seconds:.0f} QPU seconds) were sent before.")
    if budget is not None:
        notes.append(f"The run stops at the profile's budget of {budget:g} QPU seconds.")
    with paused():
        print(replace(table, notes=notes), flush=True)
        try:
            agreed = yes or input("Submit these jobs? [y/N] ").strip().lower() in ("y", "yes")
        except (EOFError, NotImplementedError):
            agreed = False
    if not agreed:
        raise RunStoppedError(
            "Nothing was submitted. Answer y, or pass " + option("yes", True) + ", to go ahead."
        )
