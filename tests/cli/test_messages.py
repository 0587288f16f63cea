"""How warnings and errors are printed."""

import pickle

import pytest
from support.common import qvps

import qvps_qiskit as qv
from qvps_qiskit.base.errors import warn
from qvps_qiskit.base.messages import joined, option


@pytest.mark.parametrize("kind", ["warning", "error"])
def test_our_line_breaks_are_kept_and_those_in_a_users_text_are_escaped(kind, monkeypatch):
    lines = joined("\n", ["\n  b\x1b.cmnd has:", "  one", "  " + option("fold", True)])
    message = "a" + lines + "\n."
    assert message == "a\n  b\x1b.cmnd has:\n  one\n  fold=True\n."
    # Pythia's messages come from another process.
    message = pickle.loads(pickle.dumps(message))

    def summary(*_, **__):
        if kind == "warning":
            warn(message)
        raise qv.QvpsError(message)

    qv.run(backend="classical", events=1, output="run")
    monkeypatch.setattr(qv.Run, "summary", summary)
    assert qvps("summary", "run").stderr.splitlines()[:3] == [
        rf"{kind}: a\n  b\x1b.cmnd has:",
        "  one",
        r"  --fold\n.",
    ]
