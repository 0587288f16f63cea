"""An extension of Griffe, which reads the docstrings for the API reference."""

import re

import griffe


class Examples(griffe.Extension):
    """Shows a docstring's "Example:" as code. Griffe does that only for "Examples:"."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
