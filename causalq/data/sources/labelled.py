"""Read Stata, SPSS and SAS files through ReadStat. Declared missing values come as nulls, and codes with labels."""

import pickle
import subprocess
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import polars as pl

from causalq.data.batch import Coding, Wanted, unreadable
from causalq.data.repeats import may_show_repeats
from causalq.data.slips import COUNT_NAME
from causalq.data.sources.date_formats import calendar_of
from causalq.data.sources.frames import Frames, series_of
from causalq.data.spelling import folded, trimmed
from causalq.errors import CausalqError
from causalq.files import children
from causalq.model.notation import state_text

_OTHER_CELLS = 2**18  # that are read from columns that no answer needs
_FEWEST_OTHERS = 3  # such columns
_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}

# ReadStat can crash on a damaged file. This is sent the name of a reader, a file and options, and answers each time.
_PROGRAM = """
import io, pickle, pyreadstat

while True:
    reader, sent, options = pickle.load(sys.stdin.buffer)
    if sent is not None:
        content = sent
    try:
        columns, about = getattr(pyreadstat, reader)(io.BytesIO(content), output_format="dict", **options)
        answer = columns, vars(about)
    except UnicodeError as error:
        answer = UnicodeError(str(error))
    except Exception as error:
        answer = ValueError(str(error))
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.flush()
"""

type Labels = Mapping[Any, str]


class ReadStat:
    """This is a process that reads files for us. It raises ValueError for one that it cannot read."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        self._content: bytes | None = None

    def read(self, reader: str, content: bytes, **options: object) -> tuple[dict[str, list[Any]], dict[str, Any]]:
        """Return the columns and the metadata that a function of pyreadstat gives."""
        assert self._process.stdin is not None and self._process.stdout is not None
        try:
            pickle.dump((reader, None if content is self._content else content, options), self._process.stdin)
            self._process.stdin.flush()
            self._content = content
            reply = pickle.load(self._process.stdout)
        except OSError, EOFError, pickle.UnpicklingError:
            raise ValueError("its reader crashed") from None
        if isinstance(reply, ValueError):
            raise reply
        columns, about = reply
        return columns, about

    def metadata(self, content: bytes, kind: str, **options: object) -> dict[str, Any]:
        return self.read(_READERS[kind], content, metadataonly=True, **options)[1]


@contextmanager
def read_stat(name: str, kind: str) -> Iterator[ReadStat]:
    try:
        with children.child(_PROGRAM, errors=subprocess.DEVNULL) as process:
            yield ReadStat(process)
    except CausalqError:
        raise
    except (ValueError, BrokenPipeError) as error:
        raise unreadable(name, kind, error) from None


class StoredTable(NamedTuple):
    """This has the columns that were read from a file, and what the file says of them."""

    kind: str
    header: list[str]
    used: list[str]
    columns: dict[str, list[Any]]
    about: dict[str, Any]

    def display(self, title: str) -> str:
        return self.about["original_variable_types"].get(title) or ""

    def source(self, name: str, wanted: Wanted, labels: Mapping[str, Labels]) -> Frames:
        rows = max(map(len, self.columns.values()), default=0)
        unread = pl.repeat(None, rows, dtype=pl.String, eager=True)
        series = {title: self._series(title, wanted) for title in self.columns}
        frame = pl.DataFrame({str(i): series.get(title, unread) for i, title in enumerate(self.header)})
        words = self.about["column_names_to_labels"]
        used = set(self.used)
        codings = {
            i: Coding(labels=distinct_labels(labels.get(title, {})), title=trimmed(words.get(title) or ""))
            for i, title in enumerate(self.header)
            if title in used
        }
        return Frames(self.header, [frame], f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)

    def _series(self, title: str, wanted: Wanted) -> pl.Series:
        values = self.columns[title]
        program = self.kind.split()[0]
        calendar = calendar_of(program, self.display(title))
        # pyreadstat knows only some formats of dates. In the others, a numeric variable takes the stored number.
        takes_numbers = program != "SAS" and wanted.holds_numbers(title)
        if calendar is not None and not takes_numbers and set(map(type, values)) <= {int, float, type(None)}:
            return calendar.texts(pl.Series(values, dtype=pl.Float64))
        column = series_of(values)
        if self.about["readstat_variable_types"][title] == "float" and column.dtype == pl.Float64:
            return column.cast(pl.Float32)  # so that 0.1 is spelt 0.1
        return column


def read_table(reader: ReadStat, content: bytes, kind: str, wanted: Wanted, **options: object) -> StoredTable:
    """Read the columns that may matter."""
    about = reader.metadata(content, kind, **options)
    types = about["readstat_variable_types"]
    header = ["" if title is None else title for title in about["column_names"]]
    used = [t for t in header if wanted.uses(t) or COUNT_NAME.fullmatch(folded(t)) or may_show_repeats(t)]
    # Some other columns may show an id, or tell rows from copies. Their texts could be in any encoding.
    others = [t for t in header if t and t not in used and types.get(t, "string") != "string"]
    length = about["number_rows"]
    if kind in ("SAS transport", "SPSS portable"):  # these do not say how long they are
        length = len(content) // max(sum(about["variable_storage_width"].values()), 1)
    others = others[: max(_OTHER_CELLS // (length or _OTHER_CELLS), _FEWEST_OTHERS)]
    chosen = used + others or header[:1]  # one at the least, to count the rows
    columns, about = reader.read(_READERS[kind], content, usecols=chosen, **options)
    return StoredTable(kind, header, used, columns, about)


def from_labelled(content: bytes, kind: str, name: str, wanted: Wanted) -> Frames:
    """Open a file whose `kind` is "Stata", "SPSS" or "SPSS portable"."""
    with read_stat(name, kind) as reader:
        table = read_table(reader, content, kind, wanted)
    return table.source(name, wanted, table.about["variable_value_labels"])


def distinct_labels(labels: Labels) -> dict[str, str]:
    """Return each code's label. Two codes with one label are still two states, so the code is added to each."""
    texts = {state_text(code): trimmed(label) for code, label in labels.items() if trimmed(label)}
    uses = Counter(map(folded, texts.values()))
    return {code: label if uses[folded(label)] == 1 else f"{label} ({code})" for code, label in texts.items()}
