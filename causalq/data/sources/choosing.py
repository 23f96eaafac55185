"""Choose among the rows that could be the header, and among the tables of a file that holds several."""

from collections.abc import Iterable, Sequence
from statistics import median

from causalq.data.batch import Wanted
from causalq.data.spelling import folded
from causalq.errors import InputError
from causalq.words import choices, listing, shown


def requires_nothing(wanted: Wanted) -> bool:
    """Say whether a file is opened with no column that it must have, as it is to see its header."""
    return not (wanted.states or wanted.numbers or wanted.series)


def names_in(row: Iterable[str], wanted: Wanted) -> int:
    """Count the required names in a row, or the optional ones if none is required."""
    if requires_nothing(wanted):
        return len({folded(cell) for cell in row if cell and wanted.uses(cell)})
    return wanted.matches(row)


def captions(rows: Sequence[Sequence[str]], wanted: Wanted) -> list[bool]:
    """Mark the rows that are too short to be the header. That matters only where no required name points to it."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not requires_nothing(wanted) or not any(filled):
        return [False] * len(rows)
    usual = median(count for count in filled if count)
    return [2 * count <= usual for count in filled]


def titles_meant(titles: list[str], sheet: str | None, name: str, noun: str) -> list[str]:
    """Return the tables that --sheet allows. `noun` is what this kind of file calls a table."""
    if sheet is None:
        return titles
    if sheet in titles:
        return [sheet]
    if similar := [title for title in titles if folded(title) == folded(sheet)]:
        return similar
    if sheet.isdecimal() and len(sheet) < 9 and 1 <= int(sheet) <= len(titles):
        return [titles[int(sheet) - 1]]
    raise InputError(f"{name}: there is no {noun} {shown(sheet)}; {choices(sheet, titles, f'{noun}s')}")


def best_table(headers: Sequence[tuple[str, Sequence[str]]], wanted: Wanted, name: str, noun: str) -> int:
    """Return the place of the one table whose header names the most variables, given each table's title and header."""
    scores = [names_in(header, wanted) for _, header in headers]
    most = max(scores)
    rivals = [title for (title, _), score in zip(headers, scores, strict=True) if score == most]
    if most and len(rivals) > 1:
        titles = listing(map(shown, rivals))
        raise InputError(f"{name}: the {noun}s {titles} each have the variables; choose one with --sheet")
    return scores.index(most)
