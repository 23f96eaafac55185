"""Find a graph in R code, which is only ever read as text."""

import re

from causalq.formats.lines import Lines

_DAGITTY_CALL = re.compile(
    r"""dagitty\s*+\(\s*+(?:x\s*=\s*)?(?P<string>'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")""", re.DOTALL
)
_CHANGE = re.compile(
    r"\b(?:dagitty|dagify|setVariableStatus|dag_saturate|dag_prune|update_dag)\s*+\("
    r"|\b(?!coordinates|label|names)\w++\s*+\([\w. ]*+\)\s*+(?:<-|=(?!=))"
)


def dagitty_string(lines: Lines) -> str:
    """Return the string inside `dagitty('...')`, on its original lines; or the whole text, if there is no call."""
    if "dagitty" not in lines.text:
        return lines.text
    text = re.sub(r"(?m)^[ \t]*+#.*", "", lines.text)
    call = _DAGITTY_CALL.search(text)
    if call is None or "{" in text[: call.start()]:
        return text
    refuse_changes(Lines(lines.name, text), call.end())
    inside = re.sub(r"""\\(["'\\n])""", lambda escape: escape[1].replace("n", " "), call["string"][1:-1])
    return "\n" * text.count("\n", 0, call.start("string")) + inside


def refuse_changes(lines: Lines, start: int) -> None:
    """Refuse code from `start` on that makes another graph or changes the first."""
    if change := _CHANGE.search(lines.text, start):
        raise lines.error(
            change.start(),
            "this R code makes another graph, or changes the first; paste what print() shows for the one you mean",
        )
