"""Read Stata and SPSS files through ReadStat. Declared missing values come as nulls, and codes come with labels."""

import pickle
import subprocess
from collections import Counter
from collections.abc import Mapping
from typing import Any

import polars as pl

from causalq.data.batch import Coding, Wanted, unreadable
from causalq.data.repeats import may_show_repeats
from causalq.data.slips import COUNT_NAME
from causalq.data.sources.frames import Frames, series_of
from causalq.data.spelling import folded, trimmed
from causalq.files import children
from causalq.model.notation import state_text

_OTHER_CELLS = 2**18  # that are read from columns that no answer needs
_FEWEST_OTHERS = 3  # such columns

# ReadStat can crash on a damaged file. This is sent the file, then the names of the columns to read. It answers each.
_PROGRAM = """
import io, pickle, pyreadstat
read = pyreadstat.read_dta if sys.argv[1] == "Stata" else pyreadstat.read_sav

def answer(value):
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.flush()

content = pickle.load(sys.stdin.buffer)
try:
    _, about = read(io.BytesIO(content), metadataonly=True, output_format="dict")
    answer((about.column_names, about.readstat_variable_types, about.number_rows))
    columns, about = read(io.BytesIO(content), usecols=pickle.load(sys.stdin.buffer), output_format="dict")
    answer((columns, about.readstat_variable_types, about.variable_value_labels, about.column_names_to_labels))
except Exception as error:
    answer(ValueError(str(error)))
"""


def _reply(reader: subprocess.Popen[bytes], message: object) -> Any:
    assert reader.stdin is not None and reader.stdout is not None
    try:
        pickle.dump(message, reader.stdin)
        reader.stdin.flush()
        reply = pickle.load(reader.stdout)
    except OSError, EOFError, pickle.UnpicklingError:
        raise ValueError("its reader crashed") from None
    if isinstance(reply, ValueError):
        raise reply
    return reply


def from_labelled(content: bytes, kind: str, name: str, wanted: Wanted) -> Frames:
    """Read the columns that may matter from a file whose `kind` is "Stata" or "SPSS"."""
    try:
        with children.child(_PROGRAM, kind, errors=subprocess.DEVNULL) as reader:
            titles, types, length = _reply(reader, content)
            header = ["" if title is None else title for title in titles]
            used = [t for t in header if wanted.uses(t) or COUNT_NAME.fullmatch(folded(t)) or may_show_repeats(t)]
            # Some other columns may show an id, or tell rows from copies. Their texts could be in any encoding.
            others = [t for t in header if t and t not in used and types.get(t, "string") != "string"]
            others = others[: max(_OTHER_CELLS // (length or _OTHER_CELLS), _FEWEST_OTHERS)]
            columns, types, labels, words = _reply(reader, used + others)
    except (ValueError, BrokenPipeError) as error:
        raise unreadable(name, kind, error) from None
    rows = max(map(len, columns.values()), default=0)
    unread = pl.repeat(None, rows, dtype=pl.String, eager=True)
    series = {title: series_of(list(values)) for title, values in columns.items()}
    for title, column in series.items():
        if types[title] == "float" and column.dtype == pl.Float64:
            series[title] = column.cast(pl.Float32)  # so that 0.1 is spelt 0.1
    frame = pl.DataFrame({str(i): series.get(title, unread) for i, title in enumerate(header)})
    codings = {
        i: Coding(labels=_distinct(labels.get(title, {})), title=trimmed(words.get(title) or ""))
        for i, title in enumerate(header)
        if title in used
    }
    return Frames(header, [frame], f"{name}: ", lambda row: f"{name}: row {row + 1}: ", codings)


def _distinct(labels: Mapping[object, str]) -> dict[str, str]:
    """Return each code's label. Two codes with one label are still two states, so the code is added to each."""
    texts = {state_text(code): trimmed(label) for code, label in labels.items() if trimmed(label)}
    uses = Counter(map(folded, texts.values()))
    return {code: label if uses[folded(label)] == 1 else f"{label} ({code})" for code, label in texts.items()}
