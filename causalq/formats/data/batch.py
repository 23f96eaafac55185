"""What every data reader yields, and how it finds the columns of the model's variables."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import polars as pl

from causalq.errors import InputError
from causalq.formats.spreadsheet import unguarded
from causalq.words import choices, listing, sentence, shown

HEADER_ROWS = 100  # how far down the header may be


class Batch(NamedTuple):
    """Some rows. `frame` has a column for each entry of `header`, as text or as a type that stands for texts."""

    header: Sequence[str]
    frame: pl.DataFrame
    place: Callable[[int], str]  # `file:line: ` for a row of the frame


def tidy(text: str) -> str:
    """A cell without its padding, and without quotes or a guard that only its file needed."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b\x1a")
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].strip()
    return unguarded(text)


def folded(text: str) -> str:
    return " ".join(tidy(text).casefold().split())


def matches(row: Iterable[str | None], wanted: set[str]) -> int:
    """How many of some `folded` names a row holds: the header is the row with the most."""
    return len(wanted.intersection(folded(cell) for cell in row if cell))


def find_columns(header: Sequence[str], names: Sequence[str], place: str, count: str | None) -> dict[str, int]:
    """The column of each name: the one spelt like it, or else the one that differs only in case or padding."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for i, title in enumerate(header):
        exact.setdefault(title if title in names else tidy(title), []).append(i)
        loose.setdefault(folded(title), []).append(i)
    found: dict[str, int] = {}
    taken = {i for name in names for i in exact.get(name, ())}
    for name in names:
        columns = exact.get(name) or [i for i in loose.get(folded(name), ()) if i not in taken]
        if len(columns) > 1:
            numbers = listing(str(i + 1) for i in columns)
            raise InputError(f"{place}columns {numbers} could each be {shown(name)}; rename or remove all but one")
        if not columns:
            others = [tidy(title) for i, title in enumerate(header) if title.strip()]
            remedy = (
                "give that to --count" if name == count else "rename it; if it was not measured, hide it with --latent"
            )
            known = sentence(choices(name, others, "columns") if others else "the header is empty")
            raise InputError(f"{place}there is no column {shown(name)}; {known} If it has another name, {remedy}")
        found[name] = columns[0]
        taken.add(columns[0])
    return found
