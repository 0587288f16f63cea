"""A stand-in for IBM's services on loopback."""

import json
import threading
import time
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qs, urlparse

import jwt

from support.stand_in_job import CRN, Job

TOKEN = "secret-token-0123456789abcdefghijklmnopqrstuv"
OTHER_CRN = CRN.replace("1111", "2222")
DEVICE = "ibm_kingston"
MOCK = "mock_kingston"
UNITS_PER_SECOND = 0.02
_SNAPSHOT = files("qiskit_ibm_runtime.fake_provider") / "backends" / "kingston"


@cache
def _snapshot(what):
    name = "conf" if what == "configuration" else "props"
    content = json.loads((_SNAPSHOT / f"{name}_kingston.json").read_text())
    if what == "properties":
        content["general"] = []  # The client takes long to parse these, and makes no use of them.
    return content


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
