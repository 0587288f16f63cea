"""Turn what rich can draw into plain text or HTML, without using rich's global console."""

import io
import re

from rich.console import Console, RenderableType

# The classes tell MathJax 2 and 3 to look for no formulae in the block.
_HTML_BLOCK = (
    '<pre class="tex2jax_ignore mathjax_ignore" '
    'style="white-space:pre;overflow-x:auto;line-height:normal">{code}</pre>'
)
_OPENS_FORMULA = re.compile(r"\$|\\(?=[(\[]|begin)")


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
    """Return a block for Jupyter, in which no text is markup or mathematics."""
    console = buffer_console(width)
    console.print(renderable)
    html = console.export_html(code_format=_HTML_BLOCK, inline_styles=True)
    # Some viewers drop classes. A formula cannot begin in one element and end in another.
    return _OPENS_FORMULA.sub(r"<span>\g<0></span>", html)
