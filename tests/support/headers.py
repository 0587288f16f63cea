"""The ways in which generators and people put a spectrum into an LHE header."""

WEIGHTS = "<initrwgt>\n<weight id='a'>\nBLOCK MASS\n 4900022 9\n</weight>\n</initrwgt>\n"
#: ``text`` is the whole spectrum, which is the ``masses`` and then the ``decays``.
LAYOUTS = {
    "plain": "<header>\n<slha>\n{text}</slha>\n</header>",
    "no tag": "<header>\nblock quotes are rare\n{text}</header>",
    "no tag and no header": "{text}",
    "another tag": "<header>\n<param_card>{tight}</param_card>\n</header>",
    "no header": "<slha>\n{text}</slha>",
    "after the header": "<header/>\n<slha>\n{text}</slha>",
    "capitals": "<HEADER a='1'>\n<SLHA name='x'>\n{lower}</SLHA>\n</HEADER>",
    "one line": "<header><a/><slha>{tight}</slha></header>",
    "nested": "<header>\n<cards>\n<slha>\n{text}</slha>\n</cards>\n</header>",
    "cdata": "<header>\n<slha><![CDATA[\n# a & b\n{text}]]></slha>\n</header>",
    "in cdata": "<header>\n<![CDATA[\n<slha>\n{text}</slha>\n]]>\n</header>",
    "two blocks": "<header>\n<slha>\n{masses}</slha>\n<slha>\n{decays}</slha>\n</header>",
    "empty block": "<header>\n<slha/>\n{text}</header>",
    "never closed": "<header>\n<slha>\n{text}" + WEIGHTS,
    "after weights": "<header>\n" + WEIGHTS + "<slha>\n{text}</slha>\n</header>",
    "weights outside": WEIGHTS + "<header>\n{text}</header>",
    "brackets": "<header>\n<slha>\n# a <b> c\n<!-- DECAY 4900022 5\n -->{text}</slha>\n</header>",
    "tabs": "<header>\n<slha>\n{tabs}</slha>\n</header>",
    "fortran": "<slha>\n{fortran}</slha>",
}


def slha_header(layout, masses, decays):
    text = masses + decays
    return LAYOUTS[layout].format(
        text=text,
        masses=masses,
        decays=decays,
        tight=text.rstrip(),
        lower=text.lower(),
        tabs=text.replace(" ", "\t"),
        fortran=text.replace("0.3\n", "3.0D-01\n").replace("e-", "d-"),
    )
