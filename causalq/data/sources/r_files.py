"""Read the data frames in R's .rds and .rda files.

rdata parses a file into a tree of R's objects, and evaluates nothing. We take the columns from that tree, since its own
conversion to pandas drops their labels, and fails for the whole file on any object that it does not know.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl
lazy from rdata import parser

from causalq.data.batch import Coding, Wanted
from causalq.data.sources.choosing import best_table, titles_meant
from causalq.data.sources.dates import DAY, Calendar
from causalq.data.sources.frames import Frames
from causalq.data.sources.labelled import distinct_labels
from causalq.data.spelling import trimmed
from causalq.errors import InputError
from causalq.files import streams
from causalq.words import listing, shown
lazy from causalq.data.sources.r_workspace import parsed_in_part

_DATES = Calendar(datetime(1970, 1, 1), DAY, has_times=False)
_TIMES = Calendar(datetime(1970, 1, 1), 1, has_times=True)
_PLAIN_TYPES = ("LGL", "INT", "REAL", "STR")
_LONG_SEQUENCE = 2**24  # R stores 1:n as its ends, so a damaged n could take all the memory
_LATIN1 = 1 << 2  # this and the next are flags of a string
_UTF8 = 1 << 3
_NA_INTEGER64 = -(2**63)


def from_r(content: bytes, name: str, sheet: str | None, wanted: Wanted, notes: list[str]) -> Frames:
    """Read the data frame that `sheet` names, or else the one that has the most variables."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _RFile(content, name, notes).source(sheet, wanted)
    except ImportError:
        raise InputError(
            f"{name}: this is an R file, which needs the extra causalq[r]; "
            'to install it, run pip install ".[r]" in your clone of causalq'
        ) from None
    except InputError:
        raise
    except Exception as error:  # rdata has no error of its own, and a damaged tree can fail in any way
        is_unknown = isinstance(error, NotImplementedError | RecursionError)
        reason = (
            f"it holds what cannot be read here: {str(error)[:60]}"
            if is_unknown
            else "it cannot be read, and may be damaged"
        )
        raise InputError(
            f"{name}: this is an R file, but {reason}; in R, save the data frame alone with saveRDS(), or as CSV"
        ) from None


def _parsed(content: bytes) -> parser.RData:
    def sequence(state: parser.RObject) -> tuple[parser.RObjectInfo, Any]:
        length, start, step = state.value
        if not 0 <= length <= max(len(content), _LONG_SEQUENCE):
            raise NotImplementedError(f"a sequence of {length:,.0f} numbers")
        return state.info, start + step * np.arange(length)

    def integers(state: parser.RObject) -> tuple[parser.RObjectInfo, Any]:
        info, numbers = sequence(state)
        return replace(info, type=parser.RObjectType.INT), numbers.astype(np.int32)

    def as_character(state: parser.RObject) -> tuple[parser.RObjectInfo, Any]:
        """Spell numbers that R had yet to spell. rdata would make a text of NA, and give 17 digits for R's 15."""
        numbers, penalty = state.value
        filled = np.ma.filled(numbers.value.astype(float), np.nan)
        rounded = replace(numbers, value=np.array([float(f"{number:.15g}") for number in filled]))
        info, texts = usual[b"deferred_string"](replace(state, value=(rounded, penalty)))
        for text, number in zip(texts, filled, strict=True):
            if np.isnan(number):
                text.value = None
        return info, texts

    usual = parser.DEFAULT_ALTREP_MAP
    own = {b"compact_realseq": sequence, b"compact_intseq": integers, b"deferred_string": as_character}
    constructors = {**usual, **own}
    try:
        return parser.parse_data(content, altrep_constructor_dict=constructors)
    except ValueError, NotImplementedError:
        if mark := re.match(rb"(RDX[23]\n)?X\n", content):
            with suppress(ImportError):
                return parsed_in_part(content[mark.end() :], constructors)
        raise


def _pairs(node: parser.RObject | None) -> Iterator[tuple[parser.RObject, parser.RObject]]:
    """Yield the name and the value of each entry of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield (node.tag.referenced_object or node.tag).value, node.value[0]
        node = node.value[1]


def _attribute(node: parser.RObject, key: str) -> parser.RObject | None:
    return next((value for tag, value in _pairs(node.attributes) if tag.value == key.encode()), None)


class _RFile:
    def __init__(self, content: bytes, name: str, notes: list[str]) -> None:
        parsed = _parsed(content)
        self._name = name
        self._notes = notes
        self._native = parsed.extra.encoding or "utf-8"
        self._guessed_encoding = False
        if content.startswith(b"RD"):
            self._objects = {self._text(tag) or "": value for tag, value in _pairs(parsed.object)}
        else:
            self._objects = {"": parsed.object}

    def source(self, sheet: str | None, wanted: Wanted) -> Frames:
        frames = dict(self._data_frames())
        if not frames:
            holds = f", but only {listing(map(shown, self._objects))}" if any(self._objects) else ""
            raise InputError(
                f"{self._name}: this R file holds no data frame{holds}; in R, make one with as.data.frame() or "
                "data.frame(), and save it with saveRDS()"
            )
        if sheet is not None and "" in frames:
            raise InputError(f"{self._name}: this holds one data frame, which has no name; leave out --sheet")
        titles = titles_meant(list(frames), sheet, self._name, "data frame")
        headers = [(title, self._words(frames[title], "names")) for title in titles]
        title = titles[best_table(headers, wanted, self._name, "data frame")]
        return self._table(frames[title], self._name if len(frames) == 1 else f"{self._name}, {title}", wanted)

    def _data_frames(self) -> Iterator[tuple[str, parser.RObject]]:
        """Yield each data frame with its name. Those in a plain list count too, but not those in a fitted model."""
        for title, node in self._objects.items():
            if self._is_data_frame(node):
                yield title, node
            elif node.info.type.name == "VEC" and set(self._words(node, "class")) <= {"list"}:
                names = self._words(node, "names") or [""] * len(node.value)
                for i, (own, member) in enumerate(zip(names, node.value, strict=True), 1):
                    if self._is_data_frame(member):
                        part = own if own and names.count(own) == 1 else str(i)
                        yield f"{title}.{part}" if title else part, member

    def _is_data_frame(self, node: parser.RObject) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self._words(node, "class")

    def _table(self, frame: parser.RObject, name: str, wanted: Wanted) -> Frames:
        self._guessed_encoding = False
        titles = self._words(frame, "names")
        is_guessed = self._guessed_encoding
        # The package foreign keeps the variables' labels on the data frame.
        labels = self._words(frame, "var.labels") or self._words(frame, "variable.labels")
        labels = labels if len(labels) == len(titles) else [""] * len(titles)
        header: list[str] = []
        columns = {}
        codings = {}
        for title, label, node in zip(titles, labels, frame.value, strict=True):
            if (what := self._why_not_plain(node)) is not None:
                fault = f"{name}: column {shown(title)} holds {what}, and not one number or text in each row"
                if wanted.requires(title):
                    raise InputError(f"{fault}; in R, put what you need of it in a column of its own")
                if wanted.uses(title):
                    self._notes.append(f"{fault}, so it was passed over")
                continue
            self._guessed_encoding = False
            columns[str(len(header))] = self._column(node, title, wanted)
            codings[len(header)] = self._coding(node, label)
            header.append(title)
            is_guessed |= self._guessed_encoding and wanted.uses(title)
        if is_guessed:
            self._notes.append(streams.legacy_note(self._name))
        return Frames(header, [pl.DataFrame(columns)], f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)

    def _why_not_plain(self, node: parser.RObject) -> str | None:
        if node.info.type.name not in _PLAIN_TYPES:
            if "POSIXlt" in self._words(node, "class"):
                return "the parts of a POSIXlt time, which as.POSIXct() would join"
            return {"CPLX": "complex numbers", "RAW": "raw bytes"}.get(node.info.type.name, "a list")
        shape = _attribute(node, "dim")
        return "a matrix" if shape is not None and shape.value[0] != len(node.value) else None

    def _column(self, node: parser.RObject, title: str, wanted: Wanted) -> pl.Series:
        classes = self._words(node, "class")
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            return pl.Series(node.value.view(np.int64)).replace(_NA_INTEGER64, None)
        values = self._values(node)
        if "factor" in classes:
            if not values.cast(pl.Int64).is_between(1, len(levels := self._levels(node))).all():
                raise ValueError("a factor has a code with no level")
            return pl.Series(levels, dtype=pl.String).gather(values.cast(pl.Int64) - 1)
        # As haven reads SPSS's declared missing values.
        if (codes := _attribute(node, "na_values")) is not None:
            values = values.set(values.is_in(self._values(codes).cast(values.dtype).implode()).fill_null(False), None)
        if (ends := _attribute(node, "na_range")) is not None:
            low, high = map(float, ends.value)
            values = values.set(values.is_between(low, high).fill_null(False), None)
        if "Date" in classes and values.dtype.is_numeric():
            return _DATES.texts(values)
        if "POSIXct" in classes:
            return self._times(node, values, title, wanted)
        return values

    def _times(self, node: parser.RObject, seconds: pl.Series, title: str, wanted: Wanted) -> pl.Series:
        """Return times in their own zone. With none, R would take the computer's, and our answers must not."""
        zone = next(iter(self._words(node, "tzone")), "")
        if zone:
            with suppress(pl.exceptions.PolarsError):
                return _TIMES.texts(seconds, zone)
        if wanted.uses(title):
            self._notes.append(
                f"in {self._name}, column {shown(title)} has no known time zone, so its times were read in UTC; for "
                'another, set it in R, as in attr(times, "tzone") <- "Europe/Paris"'
            )
        return _TIMES.texts(seconds)

    def _coding(self, node: parser.RObject, label: str) -> Coding:
        title = trimmed(next(iter(self._words(node, "label")), label))
        classes = self._words(node, "class")
        if "factor" in classes:
            levels = list(dict.fromkeys(level for level in self._levels(node) if level is not None))
            if "ordered" in classes:
                return Coding(order=levels, is_categorical=True, title=title)
            return Coding(levels=levels, is_categorical=True, title=title)
        codes = _attribute(node, "labels") or _attribute(node, "value.labels")
        if codes is None or codes.info.type.name not in _PLAIN_TYPES:
            return Coding(title=title)
        pairs = zip(self._values(codes).to_list(), self._words(codes, "names"), strict=False)
        return Coding(labels=distinct_labels({code: text for code, text in pairs if code is not None}), title=title)

    def _levels(self, node: parser.RObject) -> list[str | None]:
        levels = _attribute(node, "levels")
        return [] if levels is None else self._values(levels).cast(pl.String).to_list()

    def _values(self, node: parser.RObject) -> pl.Series:
        """Return a plain vector, with nulls for NA and NaN."""
        if node.info.type.name == "STR":
            return pl.Series([self._text(text) for text in node.value], dtype=pl.String)
        values = pl.Series(np.ma.getdata(node.value), nan_to_null=True)
        return values.set(pl.Series(node.value.mask), None) if np.ma.is_masked(node.value) else values

    def _words(self, node: parser.RObject, key: str) -> list[str]:
        """Return the texts of an attribute, or none if it has something else."""
        found = _attribute(node, key)
        if found is None or found.info.type.name != "STR":
            return []
        return [self._text(text) or "" for text in found.value]

    def _text(self, node: parser.RObject) -> str | None:
        raw: bytes | None = node.value
        if raw is None:
            return None
        if not node.info.gp & _LATIN1:
            for encoding in ("utf-8" if node.info.gp & _UTF8 else self._native, "utf-8"):
                try:
                    return raw.decode(encoding)
                except UnicodeError, LookupError:
                    continue
            self._guessed_encoding = True
        try:
            return raw.decode("cp1252")  # which is what R means by latin1
        except UnicodeError:
            return raw.decode("latin-1")
