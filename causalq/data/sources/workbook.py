"""Read a sheet of a workbook, all at once. A huge and nearly empty sheet is first closed up."""

import io
import re
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Mapping
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import Any, NamedTuple
from xml.etree import ElementTree

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, MergedCellsNotSupported, SheetTypeEnum

from causalq.data.batch import HEADER_ROWS, Wanted, unreadable
from causalq.data.sources.choosing import best_table, captions, names_in, titles_meant
from causalq.data.sources.footer import TAIL_ROWS, find_footer
from causalq.data.sources.frames import Frames, cell_text
from causalq.errors import InputError, LimitError
from causalq.words import shown

Cells = list[list[Any]]


class _Merged(NamedTuple):
    """This is a run of cells in one column that are shown as one. Only the first holds the value."""

    column: int
    first: int
    last: int


class _Worksheet(NamedTuple):
    title: str
    content: Any
    merged: list[_Merged]
    header: list[str]
    header_row: int
    tells_merges: bool  # An ods file does not.


def from_workbook(content: bytes, name: str, sheet: str | None, wanted: Wanted, notes: list[str]) -> Frames:
    """Read the given `sheet`, or else the one sheet whose header names the most variables."""
    try:
        compact = compacted(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(compact.content))
        titles = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        titles = titles_meant(titles, sheet, name, "sheet")
        sheets = [_with_header(book, title, wanted) for title in titles if title not in compact.too_sparse]
        if skipped := compact.too_sparse.intersection(titles):
            scattered = f"{name}: the cells of the sheet {shown(min(skipped))} are too scattered to read"
            if not any(each and names_in(each.header, wanted) for each in sheets):
                raise LimitError(f"{scattered}; copy the table to a new sheet")
            notes.append(f"{scattered}, so it was passed over")
        chosen = _best_sheet([parsed for parsed in sheets if parsed], wanted, name)
        cells = _unmerged(chosen.content.to_python(skip_empty_area=False), chosen.merged)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise unreadable(name, "workbook", error) from None
    first_row = chosen.header_row + 1

    def place(row: int) -> str:
        number = first_row + row + 1
        return f"{name}:{compact.rows.get(chosen.title, {}).get(number, number)}: in sheet {shown(chosen.title)}, "

    body = cells[first_row:]
    tail = max(len(body) - TAIL_ROWS, 0)
    if footer := find_footer([list(map(_text, row)) for row in body[tail:]], chosen.header, wanted):
        del body[tail + footer.start :]
        if not footer.marked:
            notes.append(footer.note(place(len(body))))
    if not chosen.tells_merges and _has_missing_values(body, chosen.header, wanted) and _spans_rows(content):
        raise InputError(f"{name}: merged cells can be read only from xlsx or xls; save it as one of those")
    for span in chosen.merged:
        title = chosen.header[span.column] if span.column < len(chosen.header) else ""
        if wanted.holds_numbers(title) and 0 <= span.first - first_row < len(body):
            raise InputError(
                f"{place(span.first - first_row)}one number in column {shown(title)} is merged over "
                f"{span.last - span.first + 1} rows; give each row its own"
            )
    columns = {str(i): _column([row[i] for row in body], title, wanted) for i, title in enumerate(chosen.header)}
    source = Frames(chosen.header, [pl.DataFrame(columns)], place(-1), place, {})
    source.is_typed_by_hand = True
    return source


def _with_header(book: CalamineWorkbook, title: str, wanted: Wanted) -> _Worksheet | None:
    try:
        content = book.get_sheet_by_name(title, load_merged_cells=True)
        ranges = content.merged_cell_ranges or []
    except MergedCellsNotSupported:
        content = book.get_sheet_by_name(title, load_merged_cells=False)
        ranges = None
    if not content.height:
        return None
    merged = [_Merged(column, first, last) for (first, column), (last, _) in ranges or () if last > first]
    top = _unmerged(content.to_python(skip_empty_area=False, nrows=HEADER_ROWS), merged)
    rows = [list(map(_text, row)) for row in top]
    is_caption = captions(rows, wanted)
    scores = [(names_in(row, wanted), any(row), not is_caption[i]) for i, row in enumerate(rows)]
    best = scores.index(max(scores))
    # If all the wanted titles are merged downwards, the rows under them are still the header.
    ends = {span.column: span.last for span in merged if span.first <= best <= span.last}
    last = min((ends.get(i, best) for i, cell in enumerate(rows[best]) if wanted.requires(cell)), default=best)
    return _Worksheet(title, content, merged, rows[best], last, tells_merges=ranges is not None)


def _best_sheet(sheets: list[_Worksheet], wanted: Wanted, name: str) -> _Worksheet:
    if not sheets:
        raise InputError(f"{name}: the sheet is empty; it needs a header that names the variables, then the rows")
    return sheets[best_table([(sheet.title, sheet.header) for sheet in sheets], wanted, name, "sheet")]


def _unmerged(cells: Cells, merged: list[_Merged]) -> Cells:
    for column, first, last in merged:
        for row in cells[first + 1 : last + 1]:
            if column < len(row):
                row[column] = cells[first][column]
    return cells


def _has_missing_values(body: Cells, header: list[str], wanted: Wanted) -> bool:
    columns = [i for i, title in enumerate(header) if wanted.requires(title)]
    return any(0 < [row[i] for i in columns].count("") < len(columns) for row in body)


def _spans_rows(content: bytes) -> bool:
    """Say whether an OpenDocument file has merged cells, which calamine does not report."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        text = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    return text.count(b"number-rows-spanned=") > text.count(b'number-rows-spanned="1"')


def _text(value: object) -> str:
    if isinstance(value, timedelta):  # in hours, as a spreadsheet shows it, so that it sorts rightly
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return repr(value).removesuffix(".0") if isinstance(value, float) else cell_text(value)


def _column(values: list[Any], title: str, wanted: Wanted) -> pl.Series:
    if wanted.uses(title) and not wanted.requires(title) and wanted.wave_in(title) is None:
        # An optional column may serve as numbers or as states, so fractions stay as they were stored.
        filled = [value for value in values if value != ""]
        if set(map(type, filled)) <= {int, float} and any(value % 1 for value in filled):
            return pl.Series([None if value == "" else value for value in values], dtype=pl.Float64)
    if wanted.holds_numbers(title):
        # With an exponent, a stored 30.375 cannot be taken for a typed thousand.
        values = [f"{value:.16e}" if isinstance(value, float) and value % 1 else value for value in values]
    return pl.Series([None if value == "" else _text(value) for value in values], dtype=pl.String)


# Close up the empty space in an xlsx file whose cells lie far apart.
#
# calamine holds a sheet as one rectangle, so a single cell in its far corner would take gigabytes. Such a sheet is
# rewritten without its empty columns, and with each long run of empty rows cut short.

_SMALL = 2**20  # cells of a rectangle that costs little, however empty it is
_MOST_EMPTY = 2**24  # cells; a rectangle that is still larger, and nearly empty, is not read
_SPARSE = 20  # cells of the rectangle for each that holds a value
_KEPT_ROWS = 3  # of a run of empty rows, which still sets a footer apart

_CELL = rb"<(?:\w+:)?c\s[^>]*?\br=[\"']"
_FILLED = re.compile(_CELL + rb"([A-Z]{1,3})(\d{1,7})[\"'][^>]*+(?<!/)>")
_COLUMNS = re.compile(rb" r=[\"']([A-Z]{1,3})\d")
_LAST_ROW = re.compile(rb".*<(?:\w+:)?row\s[^>]*?\br=[\"'](\d{1,7})", re.DOTALL)
_EMPTY = re.compile(rb"<(?:\w+:)?(?:c|row|dimension)\s[^>]*/>")
_PLACES = re.compile(rb"(<(?:\w+:)?(?:c|row|mergeCell)\s[^>]*?\br(?:ef)?=[\"'])([A-Z\d:]+)")
_PLACE = re.compile(rb"([A-Z]{0,3})(\d{1,7})")


class Compact(NamedTuple):
    content: bytes
    rows: Mapping[str, Mapping[int, int]]  # for each sheet that was rewritten, the number that each row had
    too_sparse: frozenset[str]  # the sheets that must not be read


def compacted(content: bytes) -> Compact:
    """Return the workbook with its sparse sheets rewritten. Any other kind of file is returned as it is."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return Compact(content, {}, frozenset())
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        rewritten = {}
        rows = {}
        too_sparse = set()
        for title, part in _sheet_parts(archive).items():
            xml = archive.read(part)
            if _area(xml) > max(_SMALL, _SPARSE * (filled := xml.count(b"v>") // 2 + xml.count(b"is>") // 2)):
                rewritten[part], rows[title] = _closed_up(xml)
                if _area(rewritten[part]) > max(_MOST_EMPTY, _SPARSE * filled):
                    too_sparse.add(title)
        if rewritten:
            with zipfile.ZipFile(copy := io.BytesIO(), "w") as other:
                for part in archive.namelist():
                    other.writestr(part, rewritten[part] if part in rewritten else archive.read(part))
            content = copy.getvalue()
    return Compact(content, rows, frozenset(too_sparse))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the name of each sheet's XML file in the archive, by the sheet's title."""
    try:
        book, links = (
            ElementTree.fromstring(archive.read(part)) for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
    except KeyError, ElementTree.ParseError:
        return {}
    targets = {link.get("Id"): "xl/" + link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    parts = {
        sheet.get("name", ""): targets.get(value, "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    return {title: part for title, part in parts.items() if part in archive.NameToInfo}


def _area(xml: bytes) -> int:
    last_row = _LAST_ROW.match(xml)
    return max(map(_column_number, set(_COLUMNS.findall(xml))), default=1) * (int(last_row[1]) if last_row else 1)


def _closed_up(xml: bytes) -> tuple[bytes, dict[int, int]]:
    filled = _FILLED.findall(xml)
    columns = sorted(map(_column_number, {letters for letters, _ in filled}))
    rows = sorted({int(number) for _, number in filled})
    new_rows = list(accumulate(min(row - previous, _KEPT_ROWS + 1) for previous, row in pairwise([0, *rows])))

    def moved(place: re.Match[bytes]) -> bytes:
        """Return a cell's new place. An empty one, such as the end of a merge, goes with the filled one before it."""
        before = max(bisect_right(rows, int(place[2])) - 1, 0)
        row = new_rows[before] + min(int(place[2]) - rows[before], _KEPT_ROWS) if rows else 1
        column = _letters(max(bisect_right(columns, _column_number(place[1])), 1)) if place[1] else b""
        return b"%b%d" % (column, max(row, 1))

    closed = _PLACES.sub(lambda tag: tag[1] + _PLACE.sub(moved, tag[2]), _EMPTY.sub(b"", xml))
    return closed, dict(zip(new_rows, rows, strict=True))


def _column_number(letters: bytes) -> int:
    """Return the number of a column: A is 1, Z is 26 and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest else b"") + bytes([ord("A") + last])
