"""pyproject.toml declares what the source imports, and nothing else."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from support.common import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def names_of(requirements):
    return {re.match(r"[\w.-]+", text)[0].lower().replace("_", "-") for text in requirements}


def modules_imported_by(node):
    """Yield the modules that code imports when it runs, even if only inside a function."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from modules_imported_by(child)


@pytest.fixture(scope="module")
def imported():
    packages = set()
    for path in (ROOT / "qvps_qiskit").rglob("*.py"):
        modules = modules_imported_by(ast.parse(path.read_bytes()))
        packages |= {module.split(".")[0] for module in modules}
    packages -= {"qvps_qiskit", *sys.stdlib_module_names}
    installed = packages_distributions()
    return names_of(installed.get(package, [package])[0] for package in packages)


def test_each_dependency_is_needed_at_run_time(imported):
    assert names_of(PROJECT["dependencies"]) - imported == set()


def test_each_import_is_declared(imported):
    extras = PROJECT["optional-dependencies"]
    optional = names_of(extras["pythia"] + extras["cluster"])
    assert imported - names_of(PROJECT["dependencies"]) == optional
