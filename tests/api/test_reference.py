"""What ``help()`` shows: each exported name and method has its arguments, result and an example."""

import doctest
import inspect
import re
import tomllib

import pytest
from support.common import ROOT

import qvps_qiskit as qv
from qvps_qiskit.api.submission import Status
from qvps_qiskit.api.views import Plan

#: Users are given these, and never make one.
RETURNED = (qv.Run, qv.Summary, qv.Prediction, qv.Event)
NEED_QISKIT = re.compile("estimate|draw|Event|Plan|Veto|toy|Emitter")


def methods_of(kind):
    for name, member in inspect.getmembers(kind, inspect.isroutine):
        ours = getattr(member, "__module__", None) or ""
        if ours.startswith("qvps_qiskit") and name[0] != "_" and name not in ("as_table", "hint"):
            yield f"{kind.__name__}.{name}", member


def documented():
    items = {name: getattr(qv, name) for name in qv.__all__ if name != "__version__"}
    for kind in [*filter(inspect.isclass, items.values()), Plan, Status]:
        items |= {name: f for name, f in methods_of(kind) if hasattr(f, "__code__")}
    return items


ITEMS = documented()


def arguments_of(item):
    if hasattr(item, "model_fields"):
        return list(item.model_fields)
    if inspect.isclass(item) and issubclass(item, (Exception, *RETURNED)):
        return []
    return [name for name in inspect.signature(item).parameters if name != "self"]


@pytest.mark.parametrize("name", ITEMS)
def test_the_docstring_names_every_argument_and_the_result(name):
    item = ITEMS[name]
    text = inspect.getdoc(item)
    assert [a for a in arguments_of(item) if not re.search(rf"(?m)^ +\**{a}: ", text)] == []
    if not inspect.isclass(item):
        returns_nothing = inspect.signature(item).return_annotation is None
        assert returns_nothing or "\nReturns:\n" in text


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * bool(NEED_QISKIT.match(n))) for n in ITEMS],
)
def test_the_example_runs_and_prints_what_it_says(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(ITEMS[name]), {}, name, None, 0)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted > 1
    assert results.failed == 0


def test_the_version_is_the_projects():
    assert (
        qv.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    )
    assert f"version: {qv.__version__}" in (ROOT / "CITATION.cff").read_text()
