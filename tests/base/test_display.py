"""Tables and progress, in a log, a terminal and a notebook."""

import io
import re
import sys
from types import SimpleNamespace

import pytest
from support.common import wait_until

from qvps_qiskit.base import progress
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.tables import TextTable

HOSTILE = "[red]<b>:smile:\x1b[2J"
SHOWN = r"[red]<b>:smile:\x1b[2J"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _narrow_colour_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(progress, "_ON_SCREEN", (0.0, 0.01))


def printed(table, stream):
    table.print(stream)
    return stream.getvalue()


def test_a_log_gets_plain_unwrapped_text_with_flags():
    note = "word " * 30 + option("shots_per_plan")
    table = TextTable("Title", ["n", "p"], [["10", "x" * 90]], [note], TextTable("Next", [], []))
    lines = ["Title", "", " n  " + "p".rjust(90), "--  " + "-" * 90, "10  " + "x" * 90, ""]
    assert str(table).split("\n") == [*lines, note, "", "Next"]
    assert printed(table, io.StringIO()).split("\n") == [*lines, note.command_line, "", "Next", ""]


def test_a_terminal_gets_styles_and_whole_columns():
    text = printed(TextTable("Title", ["n", "p"], [["10", "x" * 90]]), Terminal())
    assert "\x1b[1mTitle" in text
    assert "10  " + "x" * 90 in text


def test_text_is_never_markup():
    table = TextTable(HOSTILE, [HOSTILE], [[HOSTILE]], [HOSTILE])
    assert str(table).count(SHOWN) == 4
    assert printed(table, Terminal()).count(SHOWN) == 4
    assert table.html().count(SHOWN.replace("<b>", "&lt;b&gt;")) == 4


def test_no_piece_of_html_holds_a_whole_formula():
    name = r"from $5 to $6, $$a$$, \(b\), \[c\], \begin{d}e\end{d}"
    page = TextTable(name, [name], [[name]], [name]).html()
    pieces = re.split("<[^>]*>", page)
    assert "".join(pieces).count(name) == 4
    assert [piece for piece in pieces if re.search(r"\$.|.\$|\\[(\[]|\\begin", piece)] == []
    assert "mathjax_ignore" in page


def test_a_terminal_gets_a_bar_and_the_streams_stay_the_users(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    stdout = sys.stdout
    with progress.activity("[red]Showering", 10, 4):
        wait_until(lambda: "4/10" in terminal.getvalue())
        assert sys.stdout is stdout
        assert sys.stderr is terminal
    assert "[red]Showering" in terminal.getvalue()
    assert "━" in terminal.getvalue()
    assert terminal.getvalue().endswith("\x1b[2K")


def test_a_notebook_gets_one_output_that_ends_empty(monkeypatch):
    created = []
    updates = []

    def display(output, **_):
        created.append(output)
        return SimpleNamespace(update=lambda output, **_: updates.append(output))

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with progress.activity("<b>Showering", 10, 4):
        wait_until(lambda: updates)
    (output,) = created
    assert "&lt;b&gt;Showering" in output["text/html"]
    assert "━" in output["text/html"]
    assert updates[-1] == {"text/plain": ""}
