"""Read SAS data sets, with the value labels of a catalog beside them, and SAS transport files.

A transport file is a run of records of 80 bytes, and may hold several data sets. ReadStat would take the second's
header for rows of the first, and does not notice a file that is cut short, so both are seen to here.
"""

import math
import os
import re
from itertools import pairwise
from typing import Any

from causalq.data.batch import Wanted
from causalq.data.sources.choosing import best_table, titles_meant
from causalq.data.sources.frames import Frames
from causalq.data.sources.labelled import Labels, ReadStat, StoredTable, read_stat, read_table
from causalq.errors import InputError
from causalq.files import streams

_TRANSPORT = "SAS transport"
_RECORD = 80  # bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}")
_LEGACY = "WINDOWS-1252"


def from_sas(content: bytes, name: str, wanted: Wanted, notes: list[str]) -> Frames:
    """Open a .sas7bdat file. One that is on the disk, packed or not, may have its catalog beside it."""
    with read_stat(name, "SAS") as reader:
        table = _table(reader, content, "SAS", name, wanted, notes)
    formats = {title: _format_name(table.display(title)) for title in table.used if table.display(title)}
    catalog = _catalog_beside(os.path.abspath(name)) if formats and os.path.isfile(name) else None
    known = {} if catalog is None else _value_labels(catalog, name, notes)
    return table.source(name, wanted, {title: known.get(own, {}) for title, own in formats.items()})


def from_transport(content: bytes, name: str, sheet: str | None, wanted: Wanted, notes: list[str]) -> Frames:
    """Read the data set that `sheet` names, or else the one that has the most variables."""
    starts = [match.start() for match in _MEMBER.finditer(content) if match.start() % _RECORD == 0]
    if not starts or len(content) % _RECORD:
        raise _cut_short(name)
    members = [content[: starts[0]] + content[start:end] for start, end in pairwise([*starts, len(content)])]
    with read_stat(name, _TRANSPORT) as reader:
        abouts = [_transport_metadata(reader, member) for member in members]
        titles = [about["table_name"] or "" for about in abouts]
        meant = titles_meant(titles, sheet, name, "data set")
        places = [i for i, title in enumerate(titles) if title in meant]
        headers = [(titles[i], [title or "" for title in abouts[i]["column_names"]]) for i in places]
        chosen = places[best_table(headers, wanted, name, "data set")]
        if not _ends_with_a_row(members[chosen], sum(abouts[chosen]["variable_storage_width"].values())):
            raise _cut_short(name)
        table = _table(reader, members[chosen], _TRANSPORT, name, wanted, notes)
    return table.source(name if len(members) == 1 else f"{name}, data set {titles[chosen]}", wanted, {})


def _cut_short(name: str) -> InputError:
    return InputError(f"{name}: this is a SAS file that is cut short or damaged; copy or download it again")


def _transport_metadata(reader: ReadStat, member: bytes) -> dict[str, Any]:
    try:
        return reader.metadata(member, _TRANSPORT)
    except UnicodeError:
        return reader.metadata(member, _TRANSPORT, encoding=_LEGACY)


def _ends_with_a_row(member: bytes, row_size: int) -> bool:
    """Say whether nothing but padding follows the last whole row."""
    header = _ROWS.search(member)
    if header is None or row_size <= 0:
        return False
    spare = (len(member) - header.start() - _RECORD) % row_size
    return spare < _RECORD and not member[len(member) - spare :].strip(b" \0")


def _table(reader: ReadStat, content: bytes, kind: str, name: str, wanted: Wanted, notes: list[str]) -> StoredTable:
    """Read a data set, whose encoding a transport file never records. Its dates stay numbers for now."""
    try:
        return read_table(reader, content, kind, wanted, disable_datetime_conversion=True)
    except UnicodeError:
        notes.append(streams.legacy_note(name))
        return read_table(reader, content, kind, wanted, disable_datetime_conversion=True, encoding=_LEGACY)


def _format_name(display: str) -> str:
    """Return a format without its width. SAS lets no name end in a digit."""
    return display.rstrip("0123456789.").upper()


def _catalog_beside(path: str) -> str | None:
    """Return the catalog with the data set's name, or else the one with SAS's usual name."""
    folder, own = os.path.split(path)
    stem = re.sub(r"\.sas7bdat(\.\w+)?$", "", own.lower())
    try:
        files = {file.lower(): os.path.join(folder, file) for file in sorted(os.listdir(folder))}
    except OSError:
        return None
    found = (files.get(f"{each}.sas7bcat", "") for each in (stem, "formats"))
    return next(filter(os.path.isfile, found), None)


def _value_labels(catalog: str, name: str, notes: list[str]) -> dict[str, Labels]:
    """Return the labels of each format in a catalog. The data can do without them."""
    label = os.path.join(os.path.dirname(name), os.path.basename(catalog))
    try:
        with streams.opened(catalog) as stream, read_stat(label, "SAS catalog") as reader:
            _, about = reader.read("read_sas7bcat", stream.read())
    except InputError:
        notes.append(f"the catalog {label} cannot be read, so {name} has its codes and no value labels")
        return {}
    formats = {_format_name(title): labels for title, labels in about["value_labels"].items()}
    # In a format for numbers, a letter is a special missing value, and NaN is the plain one or `other`.
    return {
        title: {code: text for code, text in labels.items() if title.startswith("$") or _is_a_number(code)}
        for title, labels in formats.items()
    }


def _is_a_number(code: object) -> bool:
    return isinstance(code, float) and math.isfinite(code)
