"""Reads docstrings in the Google, NumPy and Sphinx styles."""

from __future__ import annotations

import inspect
import re

ARGUMENTS = r"(?:(?:keyword |other )?(?:args|arguments|parameters|params))"
OTHER_SECTIONS = r"(?:returns?|yields?|raises|examples?|notes?|see also|attributes|warns|warnings?|todo)"
HEADING = re.compile(rf"^ *({ARGUMENTS}|{OTHER_SECTIONS})(?::[ ]*$|:?\n *-{{3,}} *$)", re.I | re.M)
FIELD = re.compile(r"^ *[:@](?:param|parameter|arg|keyword|type|returns?|rtype|raises?)\b", re.M)
SPHINX = re.compile(
    r"^ *[:@](?:param|parameter|arg|keyword) (?:[^:\n]+ )?[\\*]*(\w+):(.*(?:\n +[^ :@\n].*)*)", re.M
)
GOOGLE = re.compile(r"^(?:- )?\**(\w+)(?: *\(.*?\))? *[:-](.*(?:\n +.*)*)", re.M)
NUMPY = re.compile(r"^\**(\w+(?:, *\w+)*)(?: *:.*)?((?:\n +.*)+)", re.M)


def one_line(text: str) -> str:
    return " ".join(text.split())


def read_docstring(raw: object) -> tuple[str, dict[str, str]]:
    """The text before the first section, and the description of each parameter."""
    text = inspect.cleandoc(raw) if isinstance(raw, str) else ""
    parameters = {name: one_line(entry) for name, entry in SPHINX.findall(text)}
    headings = list(HEADING.finditer(text))
    for heading, end in zip(headings, [*(it.start() for it in headings[1:]), len(text)]):
        if not re.fullmatch(ARGUMENTS, heading[1], re.I):
            continue
        style = NUMPY if "---" in heading[0] else GOOGLE
        for names, entry in style.findall(inspect.cleandoc(text[heading.end() : end])):
            parameters.update({name.strip(): one_line(entry) for name in names.split(",")})

    starts = [it.start() for it in (*headings, *FIELD.finditer(text))]
    paragraphs = re.split(r"\n\s*\n", text[: min(starts, default=len(text))].strip())
    return "\n".join(map(one_line, paragraphs)), parameters
