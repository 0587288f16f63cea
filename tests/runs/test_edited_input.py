"""After an edit to an LHE file, the same command does not return the text from before."""

import gzip
import shutil
from pathlib import Path

import pytest
from qiskit_aer import AerSimulator
from support.common import same_events, shipped_input

import qvps_qiskit as qv

QUICK = {"backend": "classical", "seed": 1, "output": "run"}
pytestmark = pytest.mark.filterwarnings("ignore:.*showered again")


def edit(old, new):
    """Replace the last place where the input has some text."""
    before, found, after = Path("in.lhe").read_text().rpartition(old)
    assert found
    Path("in.lhe").write_text(before + new + after)


def files():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</header>", "<note>new</note>\n</header>", "its header.*<note>new</note>' here"),
        ("2.5e-02 1e-04", "2.5e-02 2e-04", "the numbers of <init>"),
        ("</init>", "<generator>mine</generator>\n</init>", "its header or <init>"),
        ("<event>", '<event npLO="1">', "the text of event 4"),
        ("<event>", "<!-- between -->\n<event>", "the text of event 4"),
        ("</event>", "# a comment\n</event>", "the text of event 4"),
        ("</LesHouchesEvents>", "</LesHouchesEvents>\n# seeds", "after its last event.*# seeds"),
    ],
)
def test_an_edit_to_the_text_of_the_file_is_named(old, new, message):
    source = shipped_input("displaced")
    qv.run(source, **QUICK)
    before = files()
    edit(old, new)
    with pytest.raises(qv.QvpsError, match=message):
        qv.run(source, **QUICK)
    assert files() == before


def test_a_longer_run_needs_the_same_header_and_takes_the_new_trailer():
    source = shipped_input("displaced")
    qv.run(source, events=2, **QUICK)
    edit("</header>", "<note/>\n</header>")
    with pytest.raises(qv.QvpsError, match="its header"):
        qv.run(source, **QUICK)
    edit("<note/>\n", "")
    edit("</event>", "# late\n</event>")
    edit("</LesHouchesEvents>", "</LesHouchesEvents>\n# seeds")
    qv.run(source, **QUICK).export("out.lhe")
    assert all(text in Path("out.lhe").read_text() for text in ("# late", "# seeds"))


def test_the_hard_events_that_a_devices_folder_keeps_are_compared_too():
    source = shipped_input("displaced")
    options = QUICK | {"backend": AerSimulator(), "fold": True}
    qv.run(source, **options)
    shutil.rmtree("run/events")
    edit("</event>", "# a comment\n</event>")
    with pytest.raises(qv.QvpsError, match="the text of event 4"):
        qv.run(source, **options)


def test_the_same_text_in_another_form_is_no_edit():
    source = shipped_input("displaced")
    first = qv.run(source, **QUICK)
    Path("in.lhe.gz").write_bytes(gzip.compress(Path("in.lhe").read_bytes()))
    assert same_events(qv.run(source | {"initial": {"lhe": "in.lhe.gz"}}, **QUICK), first)
