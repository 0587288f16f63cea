"""Price a run, and ask before its money is spent."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.estimate import USEFUL_GATES, Estimate
from qvps_qiskit.base.errors import QvpsError, RunStoppedError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.progress import activity, paused
from qvps_qiskit.runs.folder import own_files_of
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.runs.own_files import JOBS, sample_jobs
from qvps_qiskit.schedules.folding import dimensions

# With more histories, even a sample takes long to fold, so it is not priced unasked.
_QUICK_TO_FOLD = 16


@activity("Pricing")
def price(generator: EventGenerator, device: Backend, dump: Path | None = None) -> Estimate:
    """Estimate all rounds from a sample, and put its first jobs into the run folder ``dump``.

    This also refuses, before anything is spent, a plan that the device or a job cannot hold.
    """
    estimate, card = _estimate(generator, device, dump), generator.card
    if not generator.schedule.folded and dimensions(card.physics) <= _QUICK_TO_FOLD:
        options = RunOptions(
            generator.events, generator.seed, shots_per_plan=generator.shots_per_plan, fold=True
        )
        with suppress(QvpsError):
            estimate = replace(
                estimate, folded=_estimate(EventGenerator.of(card, device, options), device, None)
            )
    if estimate.too_deep:
        better = estimate.folded and not estimate.folded.too_deep
        cure = option("fold", True) if better else "a simulator"
        warn(
            f"With over {USEFUL_GATES} two-qubit gates a line, these circuits are too deep to be "
            f"worth running on {estimate.device}. Use " + cure + "."
        )
    return estimate


def _estimate(generator: EventGenerator, device: Backend, dump: Path | None) -> Estimate:
    meter = device.meter(generator.schedule)
    generator = generator.on(meter)
    shots = generator.shots_per_plan
    size = min(
        generator.layout.size(0),
        shots * generator.shower(0).sample_size(-(-generator.layout.size(0) // shots)),
    )
    _, batch = next(generator.inputs())
    replace(generator, events=size).make(0, batch and batch.between(0, size))
    if dump is not None:
        jobs = {f"{JOBS}/{name}": content for name, content in meter.sample_jobs().items()}
        files = own_files_of(dump)
        files.write(jobs)
        files.remove(set(sample_jobs(dump)) - set(jobs))
    return meter.estimate(size, generator.chunk, generator.events)


def ask(generator: EventGenerator, device: Backend, yes: bool) -> None:
    """Show the price, and raise unless the user agrees."""
    facts = str(price(generator, device))
    ledger = device.ledger
    budget = device.profile.max_qpu_seconds
    if sent := len(ledger.jobs):
        facts += f"\nOf this, {sent} jobs ({ledger.seconds:.0f} QPU seconds) were sent before."
    if budget is not None:
        facts += f"\nThe run stops at the profile's budget of {budget:g} QPU seconds."
    with paused():
        print(facts, flush=True)
        try:
            agreed = yes or input("Submit these jobs? [y/N] ").strip().lower() in ("y", "yes")
        except (EOFError, NotImplementedError):
            agreed = False
    if not agreed:
        raise RunStoppedError(
            "Nothing was submitted. Answer y, or pass " + option("yes", True) + ", to go ahead."
        )
