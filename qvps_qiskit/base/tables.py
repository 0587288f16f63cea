"""Small tables of text, for terminals and notebooks."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from qvps_qiskit.base.text import printable


@dataclass(frozen=True)
class TextTable:
    """Columns under a title, with notes and any further table below. Every cell is plain text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    after: "TextTable | None" = None

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
            for row in (self.header, ["-" * width for width in widths], *self.rows)
        ]
        blocks = ([self.title], lines if self.rows else [], self.notes)
        texts = ["\n".join(map(printable, block)) for block in blocks if any(block)]
        return "\n\n".join([*texts, str(self.after)] if self.after else texts)

    def html(self) -> str:
        """Return the table for Jupyter."""

        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        table = f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        table *= bool(self.rows)
        after = self.after.html() if self.after else ""
        return f"<p><b>{escape(self.title)}</b></p>{table}{notes}{after}"


class ShownAsTable:
    """Prints and displays as the table that `as_table` returns."""

    def as_table(self) -> TextTable:
        """Return the table that stands for this object."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.as_table())

    def _repr_html_(self) -> str:
        return self.as_table().html()
