"""One round of a `Runner`: its circuits for the user, and the checks of the user's answer."""

import hashlib
import time
from collections import Counter

import numpy as np
from qiskit import QuantumCircuit

from qvps_qiskit.backends.assignment import JobControl
from qvps_qiskit.backends.ledger import JobRecord
from qvps_qiskit.backends.protocol import Bits, NotReadyError, Round
from qvps_qiskit.backends.results import Readings, readings_of
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.forms import cluster_form, form_of
from qvps_qiskit.devices.jobs.packing import Job
from qvps_qiskit.devices.jobs.round_files import RoundFiles, whole_batches
from qvps_qiskit.model.physics import Physics

#: The key of a circuit's metadata that says which it is. Most results carry the metadata back.
_TAG = "qvps_circuit"
# Two honest answers are never equal if so many of their circuits differ from the usual reading.
_TELLING_CIRCUITS = 40


class UserRound:
    """The round with this ``number`` in a ``chunk``. It takes the place of `RoundJobs`."""

    def __init__(self, control: JobControl, chunk: int, number: int, work: Round) -> None:
        self._control = control
        self._ledger = control.ledger
        self._name = f"{chunk:05d}-{number:03d}"
        self._work = work
        self._files = RoundFiles(self._ledger, self._name, work, self._as_one_job)

    @property
    def is_answered(self) -> bool:
        """Whether the round has its bits."""
        return not self._files.missing

    def send_all(self) -> None:
        """Send nothing: the user fetches the circuits."""

    def collect(self) -> list[Bits]:
        """Return the round's bits, or stop the run until the user has given them."""
        if self.is_answered:
            return self._files.bits
        if self._control.read_only:
            raise QvpsError("The run folder has lost the bits of this event.")
        if self._control.wait:
            raise QvpsError("This run waits for your answers. Go on with the Runner that began it.")
        raise NotReadyError(self)

    def circuits(self, physics: Physics) -> list[QuantumCircuit]:
        """Return a new copy of each circuit, and note that they have been handed out."""
        circuits = [
            circuit for plans in self._work.batches for circuit in cluster_form(plans).each(physics)
        ]
        for number, circuit in enumerate(circuits):
            circuit.metadata = circuit.metadata | {_TAG: self._tag(number)}
        if self._record() is None:
            tag = f"{self._ledger.name}-{len(self._ledger.jobs)}"
            record = JobRecord(tag, self._name, 0, len(circuits), 0.0, time.time(), state="queued")
            self._ledger.jobs.append(record)
            self._ledger.save()
        return circuits

    def answer(self, result: object) -> None:
        """Keep the round's bits, unless they are not for its circuits."""
        record = self._record()
        if record is None:
            raise QvpsError(
                "No circuits are waiting for an answer. Each round is answered once: call "
                "circuits() for the next. Nothing was changed."
            )
        widths = np.concatenate([form_of(plans).clbits() for plans in self._work.batches])
        found = readings_of(result, widths.tolist())
        self._require_own(found)
        shots = [readings.bits.tobytes() for readings in found]
        answer_id = hashlib.sha256(b"".join(shots)).hexdigest()[:16]
        telling = len(shots) - max(Counter(shots).values()) >= _TELLING_CIRCUITS
        if telling and any(job.id == answer_id and job is not record for job in self._ledger.jobs):
            raise QvpsError("result: it was already the answer to an earlier round.")
        self._files.store(0, answer_id, [readings.bits[None] for readings in found])
        record.id = answer_id
        record.state = "done"
        self._ledger.save()

    def _require_own(self, found: list[Readings]) -> None:
        for number, (bits, metadata) in enumerate(found):
            if metadata.get(_TAG, self._tag(number)) != self._tag(number):
                raise QvpsError(
                    f"result: its entry {number} (counted from 0) is for another circuit. Keep "
                    "the order of circuits(), and answer each round once."
                )
            if len(bits) != 1:
                raise QvpsError(
                    f"result: it has {len(bits)} shots of circuit {number} (counted from 0). Each "
                    "circuit is one event's, so run it with shots=1."
                )

    def _tag(self, number: int) -> str:
        return f"{self._ledger.name}/{self._name}/{number}"

    def _record(self) -> JobRecord | None:
        return next((job for job in self._ledger.jobs if job.round == self._name), None)

    def _as_one_job(self) -> list[Job]:
        return [np.concatenate(whole_batches(self._work))]
