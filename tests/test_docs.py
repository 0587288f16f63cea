import re

import pytest
from support.common import ROOT

from qvps_qiskit import Initial, Model, Particles
from qvps_qiskit.backends.profile import Profile

PAGES = [
    ROOT / "README.md",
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
    named = re.findall(r"`(\w+/\w+\.py)`", (ROOT / "docs" / "development.md").read_text())
    assert len(named) > 20
    assert [name for name in named if not (ROOT / "qvps_qiskit" / name).exists()] == []
