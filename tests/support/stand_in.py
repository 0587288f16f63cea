"""A stand-in for IBM's services on loopback. It decodes real payloads and runs them on Aer."""

import hashlib
import json
import threading
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qs, urlparse

import jwt
import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit_aer import AerSimulator

TOKEN = "secret-token-0123456789abcdefghijklmnopqrstuv"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:1111::"
OTHER_CRN = CRN.replace("1111", "2222")
DEVICE = "ibm_kingston"
MOCK = "mock_kingston"
UNITS_PER_SECOND = 0.02
# IBM's table of low-level instructions, kept apart from the package's own.
_COSTS = {
    "rz": 1,
    "delay": 1,
    "sx": 2,
    "x": 2,
    "cz": 5,
    "measure": 10,
    "measure_2": 10,
    "reset": 17,
}
_SNAPSHOT = files("qiskit_ibm_runtime.fake_provider") / "backends" / "kingston"


@cache
def _snapshot(what):
    name = "conf" if what == "configuration" else "props"
    content = json.loads((_SNAPSHOT / f"{name}_kingston.json").read_text())
    if what == "properties":
        content["general"] = []  # The client takes long to parse these, and makes no use of them.
    return content


def _flattened(circuit, wires):
    """Yield the name and the qubits of each instruction, inside branches too."""
    for item in circuit.data:
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.name == "if_else":
            for block in item.operation.blocks:
                yield from _flattened(block, qubits)
        elif item.name != "barrier":
            yield item.name, qubits


def _on_used_qubits(circuit):
    """Return the circuit for Aer, which knows neither measure_2 nor a stretch."""
    used = sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
    small = QuantumCircuit(len(used))
    small.add_register(*circuit.cregs)
    for item in circuit.data:
        operation = Measure() if item.name == "measure_2" else item.operation
        qubits = [used.index(circuit.find_bit(q).index) for q in item.qubits]
        if item.name != "delay":
            small.append(operation, qubits, item.clbits)
    return small


def _sweep_of(item):
    """Return an item's angles. A twirled one has a first axis for its randomizations."""
    if item.item_type == "circuit":
        return item.circuit_arguments.to_numpy()
    angles = item.samplex_arguments["parameter_values"].to_numpy()
    return np.broadcast_to(angles, (*item.shape, angles.shape[-1]))


@dataclass
class Job:
    id: str
    request: dict
    status: str = "Queued"
    reason: str | None = None
    executed: bool = False
    looks: int = 0
    instance: str = CRN
    code: int | None = None
    bill: float = 0
    asked: int = 0
    fetched: int = 0

    def __post_init__(self):
        self.program = models.ParamsModel.model_validate(self.request["params"]).quantum_program
        self.circuits = self.program.circuits.to_python()
        angles = [
            float(gate.params[0])
            for c in self.circuits
            for gate in c.data
            if gate.name == "rz" and not gate.is_parameterized()
        ]
        self.sweeps = [_sweep_of(item) for item in self.program.items]
        angles += [value for sweep in self.sweeps for value in sweep.ravel()]
        #: Equal for jobs with the same circuits. It also seeds them, so runs can be compared.
        self.content = hashlib.sha256(np.sort(angles).tobytes()).hexdigest()

    @property
    def device(self):
        return self.request["backend"]

    @property
    def rows(self):
        """The number of circuits in each sweep."""
        return [int(np.prod(sweep.shape[:-1])) for sweep in self.sweeps]

    @property
    def instructions(self):
        """The low-level instructions of the busiest qubit."""
        counts = np.full(156, 50 * sum(self.rows))
        for circuit, rows in zip(self.circuits, self.rows, strict=True):
            for name, qubits in _flattened(circuit, range(156)):
                counts[qubits] += rows * _COSTS.get(name, 0)
        return counts.max()

    @property
    def gates(self):
        """The number of each gate in the whole job."""
        counts = Counter()
        for circuit, rows in zip(self.circuits, self.rows, strict=True):
            for name, _ in _flattened(circuit, range(156)):
                counts[name] += rows
        return counts

    @property
    def options(self):
        return self.request["params"]["options"]

    @property
    def shot_seconds(self):
        """The usage by IBM's rule, without the lengths of the circuits."""
        rep_delay = self.options.get("rep_delay")
        shots = sum(self.rows) * self.program.shots
        return 2 + shots * (250e-6 if rep_delay is None else rep_delay)

    def describe(self):
        return {
            "id": self.id,
            "backend": self.request["backend"],
            "program": {"id": self.request["program_id"]},
            "tags": self.request.get("tags"),
            "session_id": self.request.get("session_id"),
            "state": {"status": self.status, "reason": self.reason, "reason_code": self.code},
        }

    def _random_bits(self, circuit, sweep, rng):
        shape = (*sweep.shape[:-1], self.program.shots)
        return {r.name: rng.random((*shape, r.size)) < 0.5 for r in circuit.cregs}

    def _simulated_bits(self, circuit, sweep, rng):
        shots = self.program.shots
        options = {"shots": shots, "memory": True, "seed_simulator": int(rng.integers(2**62))}
        if circuit.parameters:
            options["parameter_binds"] = [
                dict(zip(circuit.parameters, sweep.T.tolist(), strict=True))
            ]
        result = AerSimulator().run([_on_used_qubits(circuit)], **options).result()
        words = [w[::-1].split() for i in range(len(result.results)) for w in result.get_memory(i)]
        bits = {
            register.name: np.array([list(w[index]) for w in words]) == "1"
            for index, register in enumerate(circuit.cregs)
        }
        if not self.options.get("init_qubits", True):
            # Roughly: a qubit that was left in 1 gives the opposite bit in the next shot.
            bits = {name: np.logical_xor.accumulate(read) for name, read in bits.items()}
        return {name: read.reshape(*sweep.shape[:-1], shots, -1) for name, read in bits.items()}

    def results(self, random_bits=False):
        items = []
        rng = np.random.default_rng(int(self.content, 16))
        bits = self._random_bits if random_bits else self._simulated_bits
        for circuit, sweep in zip(self.circuits, self.sweeps, strict=True):
            arrays = bits(circuit, sweep, rng)
            results = {name: CompressedTensorModel.from_numpy(a) for name, a in arrays.items()}
            items.append(models.QuantumProgramResultItemModel(results=results, metadata={}))
        return models.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=self.program.passthrough_data,
            semantic_role=self.program.semantic_role,
        ).model_dump(mode="json")


class StandIn:
    """Tests steer it by replacing the three hooks, and by these figures.

    A job takes ``seconds``, and its charge is pending for the first ``pending`` questions. A batch
    lives for ``batch_life`` from its first job, by the time that its jobs take. A job with more
    than ``most_instructions`` on a qubit, or more than ``most_circuits``, fails as too large. With
    ``random_bits``, no circuit is simulated. A job with more than ``most_gates`` fails with another
    code. If ``seconds`` is None, a job takes its `shot_seconds`. A private job's results can be
    read once. A twirled job is counted, but has no results.

    A stop at the cap comes ``late`` by so many seconds. The ``usage_fields`` are those of a job's
    usage that IBM gives. ``no_results`` has the HTTP status with which a job's results are denied.
    With ``has_mock``, the plan includes dry runs on a mock device.
    """

    def __init__(self):
        self.jobs = {}
        self.sessions = []
        self.finished = []
        self.seconds = 3
        self.pending = 1
        self.batch_life = 600
        self.forgotten = set()
        self.limited = 0
        self.most_instructions = 26_800_000
        self.most_circuits = 10_000_000
        self.most_gates = {"cz": 5_000_000, "rz": 30_000_000, "sx": 20_000_000}
        self.late = 0
        self.usage_fields = {"status", "value", "unit", "details"}
        self.no_results = {}
        self.has_mock = False
        self.random_bits = False
        self.token = TOKEN
        self.quota_spent = False
        self.down = False
        self.before_submission = lambda: None  # May return an HTTP status to answer with.
        self.after_submission = lambda job: None  # The same, once the job exists.
        self.on_poll = self.complete
        self._access = jwt.encode({"iat": int(time.time()), "exp": 2**32}, "k" * 32)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def environment(self):
        url = f"http://127.0.0.1:{self._server.server_port}"
        return {
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
            # The client leaves an address with this word in it as it is.
            "QISKIT_IBM_URL": f"{url}/experimental",
            "IAM_URL": url,
            # Otherwise the client reads the source of its whole call stack for each request.
            "USAGE_DATA_OPT_OUT": "True",
            "GLOBAL_SEARCH_URL": f"{url}/search",
            "GLOBAL_CATALOG_URL": f"{url}/catalog",
        }

    def complete(self, job):
        batch = job.request.get("session_id")
        mates = [j for j in self.jobs.values() if batch and j.request.get("session_id") == batch]
        seconds = job.shot_seconds if self.seconds is None else self.seconds
        cap = job.request.get("cost") or 3 * 3600
        gates = job.gates
        if sum(mate.bill for mate in mates) >= self.batch_life:
            job.status = "Failed"
            job.code = 1217
            job.reason = "Session has been closed."
        elif job.instructions > self.most_instructions or sum(job.rows) > self.most_circuits:
            job.status = "Failed"
            job.code = 6073
            job.reason = "The size of the job exceeds the memory limits."
        elif any(gates[name] > most for name, most in self.most_gates.items()):
            job.status = "Failed"
            job.code = 1520
            job.reason = "The job exceeds the limit on gates."
        elif cap < seconds:
            job.status = "Cancelled"
            job.code = 1305
            job.reason = "Ran too long"
            job.bill = cap + self.late
        else:
            job.status = "Completed"
            job.executed = True
            job.bill = seconds
            self.finished.append(job.id)

    def answer(self, method, path, query, headers, body):
        if self.down:
            return 400, {"errors": [{"message": "the line is down"}]}
        if path == ["identity", "token"]:
            key = parse_qs(body.decode())["apikey"][0]
            if key != self.token:
                return 400, {"errorCode": "BXNIM0415E", "errorMessage": f"Key {key} not found."}
            return 200, {"access_token": self._access, "expires_in": 3600}
        if headers.get("Authorization") != f"Bearer {self._access}":
            return 401, {"errors": [{"message": f"Refused: {headers.get('Authorization')}"}]}
        match method, *path:
            case "POST", "search", *_:
                item = {"crn": CRN, "name": "test", "tags": [], "service_plan_unique_id": "open"}
                item["doc"] = {"extensions": {"any": 1}}
                return 200, {"items": [item, item | {"crn": OTHER_CRN, "name": "other"}]}
            case "GET", "catalog", *_:
                plan = {"overview_ui": {"en": {"display_name": "open"}}}
                return 200, plan | {"metadata": {"pricing": {"type": "free"}}}
            case _, "experimental", "jobs", *rest:
                return self._jobs(method, rest, query, body, headers.get("Service-CRN"))
            case _, "experimental", *rest:
                return self._others(method, rest, body)
        return 404, {}

    def _others(self, method, path, body):
        match method, *path:
            case "GET", "backends":
                entry = {"name": DEVICE, "qubits": 156, "queue_length": 0}
                entry["status"] = {"name": "online"}
                mocks = [entry | {"name": MOCK, "class": "mock"}] if self.has_mock else []
                return 200, {"devices": [entry, *mocks]}
            case "GET", "backends", _, "status":
                return 200, {"state": True, "status": "active", "length_queue": 0}
            case "GET", "backends", name, ("configuration" | "properties") as what:
                return 200, _snapshot(what) | {"backend_name": name}
            case "GET", "instances", "usage":
                return 200, {"usage_limit_reached": self.quota_spent}
            case "POST", "sessions":
                self.sessions.append(json.loads(body) | {"open": True})
                return 200, {"id": str(len(self.sessions) - 1)}
            case "GET", "sessions", number:
                return 200, {"id": number, "max_ttl": self.batch_life, "mode": "batch"}
            case "PATCH", "sessions", number:
                self.sessions[int(number)]["open"] = False
                return 200, {}
        return 404, {}

    def _usage(self, status, seconds):
        billed = {"value": seconds * UNITS_PER_SECOND, "unit": "resource_units"}
        details = [billed | {"metric": {"id": "metric-1", "value": seconds}}] if seconds else []
        usage = billed | {"status": status, "qpu_charge_time_seconds": seconds, "details": details}
        return {key: usage[key] for key in self.usage_fields}

    def _jobs(self, method, path, query, body, instance):
        if self.limited:
            self.limited -= 1
            return 429, {"errors": [{"message": "Too many requests"}]}
        if method == "POST" and not path:
            status = self.before_submission()
            if status:
                return status, {"errors": [{"message": "No, thank you"}]}
            job = Job(f"job{len(self.jobs)}", json.loads(body), instance=instance)
            self.jobs[job.id] = job
            return self.after_submission(job) or 200, {"id": job.id, "backend": job.device}
        known = {
            n: j for n, j in self.jobs.items() if j.instance == instance and n not in self.forgotten
        }
        if not path:
            found = [j for j in known.values() if set(query["tags"]) <= set(j.request["tags"])]
            if query.get("include_mocks", [""])[0].lower() != "true":
                found = [job for job in found if job.device != MOCK]
            return 200, {"jobs": [job.describe() for job in found], "count": len(found)}
        job = known.get(path[0])
        if job is None:
            return 404, {"errors": [{"message": "Job not found"}]}
        match path[1:]:
            case []:
                # A job spends a moment in the queue, so the first look finds it there.
                job.looks += 1
                if job.status == "Queued" and job.looks > 1:
                    self.on_poll(job)
                return 200, job.describe()
            case ["results"] if job.id in self.no_results:
                return self.no_results[job.id], {"errors": [{"message": "No results"}]}
            case ["results"] if job.fetched and job.request.get("private"):
                return 404, {"errors": [{"message": "The results were deleted"}]}
            case ["results"]:
                job.fetched += 1
                random_bits = self.random_bits or job.device == MOCK
                return 200, job.results(random_bits) if job.status == "Completed" else {}
            case ["metrics"]:
                job.asked += 1
                final = job.status != "Queued" and job.asked > self.pending
                status, seconds = ("complete", job.bill) if final else ("pending", job.bill / 5)
                return 200, {"usage": self._usage(status, seconds)}
            case ["cancel"] if job.status == "Queued":
                job.status = "Cancelled"
                return 200, {}
        return 409, {}


def _handler(stand_in):
    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            url = urlparse(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            path = url.path.strip("/").split("/")
            query = parse_qs(url.query)
            status, content = stand_in.answer(self.command, path, query, self.headers, body)
            payload = b"" if status == 204 else json.dumps(content).encode()
            try:
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(payload)))
                self.end_headers()
                self.wfile.write(payload)
            except ConnectionError:
                pass  # The test has killed the client.

        do_GET = do_POST = do_PATCH = respond

        def log_message(self, *_):
            pass

    return Handler
