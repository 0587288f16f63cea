"""Turn what rich can draw into plain text or HTML, without using rich's global console."""

import io

from rich.console import Console, RenderableType

_HTML_BLOCK = '<pre style="white-space:pre;overflow-x:auto;line-height:normal">{code}</pre>'


def buffer_console(width: int) -> Console:
    """Return a console that only records, whatever the terminal and the environment are."""
    return Console(
        file=io.StringIO(),
        record=True,
        width=width,
        height=1,
        force_terminal=False,
        force_jupyter=False,
        legacy_windows=False,
        color_system="truecolor",
        no_color=False,
    )


def to_text(renderable: RenderableType, width: int) -> str:
    """Return lines without styles."""
    console = buffer_console(width)
    console.print(renderable)
    return console.export_text().removesuffix("\n")


def to_html(renderable: RenderableType, width: int) -> str:
    """Return a block for Jupyter, in which all text is escaped."""
    console = buffer_console(width)
    console.print(renderable)
    return console.export_html(code_format=_HTML_BLOCK, inline_styles=True)
