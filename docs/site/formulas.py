"""A MkDocs hook that turns LaTeX into MathML, which browsers draw without any script."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")

#: What the Arithmatex extension makes of $...$ and of $$...$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
CODE = re.compile(r"<(code|pre)\b.*?</\1>", re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Return the page with its formulas as MathML, and warn of any that cannot be drawn."""

    def as_mathml(formula: re.Match[str]) -> str:
        latex = html.unescape(formula[2]).strip()
        try:
            mathml = convert(latex, display="block" if formula[1] == "div" else "inline")
        except Exception as error:  # The converter's errors have no common base.
            log.warning("%s: the formula %s is not valid: %r", page.file.src_uri, latex, error)
            return formula[0]
        # The converter passes an unknown command on as text.
        for command in re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning("%s: the formula %s has an unknown %s", page.file.src_uri, latex, command)
        return f'<{formula[1]} class="formula">{mathml}</{formula[1]}>'

    content = FORMULA.sub(as_mathml, content)
    prose = CODE.sub("", content)
    if "$$" in prose or re.search(r'\$<span class="formula">', prose):
        log.warning("%s: a formula in $$ needs an empty line on each side", page.file.src_uri)
    return content
