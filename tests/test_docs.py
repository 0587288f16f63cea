import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.common import ROOT

import qvps_qiskit
from qvps_qiskit import Initial, Model, Particles
from qvps_qiskit.backends.profile import Profile

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "circuits" / "README.md",
    ROOT / "examples" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_links_lead_somewhere_and_python_examples_run(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in map(anchor_of, headings)
    if page.name == "recipes.md":
        return  # test_recipes.py runs these.
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})


@pytest.mark.parametrize(
    ("page", "section"),
    [("cards", Model), ("cards", Initial), ("cards", Particles), ("devices", Profile)],
)
def test_every_key_is_documented(page, section):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [key for key in section.model_fields if f"| `{key}` |" not in text] == []


def test_the_files_that_the_development_page_names_exist():
    named = re.findall(
        r"`((?!tests/)[\w/]+/\w+\.py)`", (ROOT / "docs" / "development.md").read_text()
    )
    assert len(named) > 20
    assert [name for name in named if not (ROOT / "qvps_qiskit" / name).exists()] == []


def test_the_api_reference_has_every_exported_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    listed = re.findall(r"^::: qvps_qiskit\.(\w+)$", text, re.MULTILINE)
    assert set(qvps_qiskit.__all__) - set(listed) == {"__version__"}


def build_site(home_page):
    """Build a site of one page and one notebook, with the manual's settings."""
    pytest.importorskip("mkdocs", reason="`make docs` installs it")
    shutil.copytree(ROOT / "docs" / "site", "docs/site")
    shutil.copy(ROOT / "mkdocs.yml", "manual.yml")
    Path("mkdocs.yml").write_text("INHERIT: manual.yml\nnav: [README.md, '*.ipynb']\n")
    Path("README.md").write_text(home_page)
    Path("card.toml").write_text("[model]\n")
    printed = {"output_type": "stream", "text": ["<b>stored</b>"]}
    cells = [
        {"cell_type": "markdown", "source": ["# A tutorial"]},
        {"cell_type": "code", "source": ["1 / 0"], "outputs": [printed]},
    ]
    Path("tutorial.ipynb").write_text(json.dumps({"cells": cells}))
    command = [sys.executable, "-m", "mkdocs", "build"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_the_site_has_formulas_notebooks_and_the_files_that_it_links_to():
    result = build_site("# Home\n\n$\\sqrt{z}$ [card](card.toml) [it](tutorial.ipynb#a-tutorial)\n")
    assert result.returncode == 0, result.stderr
    site = Path("build/site")
    assert "<msqrt>" in (site / "index.html").read_text()
    assert "[model]" in (site / "card.toml.html").read_text()
    assert "&lt;b&gt;stored" in (site / "tutorial.html").read_text()
    assert "A tutorial" in (site / "search" / "search_index.json").read_text()


@pytest.mark.slow
def test_each_fault_of_a_page_is_named_and_fails_the_build():
    faults = {
        "[a](missing.md)": "missing.md is not in the site",
        "[b](tutorial.ipynb#nowhere)": "#nowhere names an anchor",
        '<img src="missing.png">': "missing.png is not in the site",
        '<script src="https://cdn.invalid/a.js"></script>': "would be loaded from the network",
        r"$\nonsense{z}$": r"has an unknown \nonsense",
    }
    result = build_site("\n\n".join(["# Home", *faults]))
    assert result.returncode != 0
    assert [message for message in faults.values() if message not in result.stderr] == []
