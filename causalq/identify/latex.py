"""Any name as LaTeX that compiles with no packages."""

from __future__ import annotations

import re
import unicodedata

_SPECIAL = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "-": "-{}",  # two in a row would be a dash
    "`": "{`}",
    " ": "\\ ",
    **{
        letter: f"{{\\{name}}}"
        for letter, name in zip("ßæÆœŒøØłŁ", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"], strict=True)
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def latex_name(name: str) -> str:
    """`x1` is x with a subscript; anything longer is upright text."""
    if short := re.fullmatch(r"([A-Za-z])([0-9]*)", name):
        return short[1] + (f"_{{{short[2]}}}" if short[2] else "")
    return f"\\textrm{{{''.join(map(_character, name))}}}"


def _character(character: str) -> str:
    if character in _SPECIAL or (character.isascii() and character.isprintable()):
        return _SPECIAL.get(character, character)
    if character in _GREEK:
        word = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"\\ensuremath{{\\{word.title() if character.isupper() else word}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"[U+{ord(character):04X}]"
