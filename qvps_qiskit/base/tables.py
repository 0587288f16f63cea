"""Small tables of text, which rich lays out for terminals, logs and notebooks.

rich is imported only when a table is shown, so that the command line starts quickly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TextIO

from qvps_qiskit.base.messages import for_command_line
from qvps_qiskit.base.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

_COLUMN_GAP = 2
_UNLIMITED_WIDTH = 10**7
_NOTEBOOK_WIDTH = 110


@dataclass(frozen=True)
class TextTable:
    """Columns under a title, with notes and any further table below.

    All text is shown as it is, and never read as markup. Columns are never wrapped or cut.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    after: "TextTable | None" = None

    def __str__(self) -> str:
        from qvps_qiskit.base.rendering import to_text

        return to_text(self.__rich__(), _UNLIMITED_WIDTH)

    def __rich__(self) -> "RenderableType":
        from rich.console import Group
        from rich.text import Text

        blocks: list[RenderableType] = []
        if self.title:
            blocks.append(Text(printable(self.title), style="bold"))
        if self.rows:
            blocks.append(self._columns())
        if any(self.notes):
            blocks.append(Text("\n".join(map(printable, self.notes))))
        if self.after:
            blocks.append(self.after)
        spaced = blocks[:1]
        for block in blocks[1:]:
            spaced += [Text(), block]
        return Group(*spaced)

    def html(self) -> str:
        """Return the table for Jupyter."""
        from qvps_qiskit.base.rendering import to_html

        return to_html(self, max(_NOTEBOOK_WIDTH, self._width()))

    def print(self, file: TextIO) -> None:
        """Print for the command line: styled in a terminal, and as plain text anywhere else."""
        from rich.console import Console

        table = self._with_flags()
        if file.isatty():
            console = Console(file=file)
            console.size = (max(console.width, table._width()), console.height)
            console.print(table)
        else:
            print(table, file=file, flush=True)

    def _with_flags(self) -> "TextTable":
        """Return the table with the options in its text spelled as on the command line."""
        return replace(
            self,
            title=for_command_line(self.title),
            header=[for_command_line(cell) for cell in self.header],
            rows=[[for_command_line(cell) for cell in row] for row in self.rows],
            notes=[for_command_line(note) for note in self.notes],
            after=self.after._with_flags() if self.after else None,
        )

    def _columns(self) -> "Table":
        from rich.table import Table
        from rich.text import Text

        widths = self._column_widths()
        table = Table(box=None, padding=(0, 0, 0, _COLUMN_GAP), pad_edge=False)
        for name, width in zip(self.header, widths, strict=True):
            table.add_column(Text(printable(name)), justify="right", width=width, no_wrap=True)
        table.add_row(*("-" * width for width in widths), style="dim")
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        return table

    def _column_widths(self) -> list[int]:
        from rich.cells import cell_len

        columns = zip(self.header, *self.rows, strict=True)
        return [max(1, *(cell_len(printable(cell)) for cell in column)) for column in columns]

    def _width(self) -> int:
        """Return the width that the columns of this table and of the further ones need."""
        width = sum(self._column_widths()) + _COLUMN_GAP * (len(self.header) - 1)
        return max(width, self.after._width()) if self.after else width


class ShownAsTable:
    """Prints and displays as the table that `as_table` returns."""

    def as_table(self) -> TextTable:
        """Return the table that stands for this object."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.as_table())

    def _repr_html_(self) -> str:
        return self.as_table().html()
