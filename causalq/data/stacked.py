"""Read a file that stacks completed copies of a data set, as R's mice and Stata's mi write them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from causalq import limits, progress
from causalq.data.batch import Wanted
from causalq.data.reader import read_sample
from causalq.data.sources.one_copy import copies_in, place_of_copies
from causalq.data.sources.opening import opened
from causalq.data.spelling import natural_order
from causalq.data.study import Copies, Needs, Sample, Study
from causalq.data.units import Units
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.words import counted, listing, shown

_ORIGINAL = "0"


class Stacked(Copies):
    def __init__(self, copies: Sequence[Units]) -> None:
        self._copies = copies
        self.count = len(copies)

    def units(self, number: int) -> Units:
        return self._copies[number]


def read_stacked(study: Study, model: CausalModel, needs: Needs) -> Sample:
    """Each copy is read as a file of its own would be. The notes and the account are those of the first."""
    assert study.imputed is not None
    if study.imputed in model.graph or study.imputed in study.design_columns:
        raise InputError(f"{shown(study.imputed)} has another role, and --imputed needs a column of its own")
    numbers = _numbers(study, study.imputed)
    samples = []
    for done, number in enumerate(numbers):
        with progress.part(done, len(numbers)):
            samples.append(read_sample(replace(study, copy=number), model, needs))
    first = samples[0]
    for number, other in zip(numbers, samples, strict=True):
        for name in (name for name in needs.names if other.model.states[name] != first.model.states[name]):
            raise InputError(
                f"{name} has the values {listing(first.model.states[name], 8)} in copy {numbers[0]}, and "
                f"{listing(other.model.states[name], 8)} in copy {number}. List all its values under 'variables' in a "
                "model, or declare it numeric"
            )
        blanks = [Counter(each.account.gaps) + Counter(each.account.kept_missing) for each in (first, other)]
        for name in (blanks[0] - blanks[1]) + (blanks[1] - blanks[0]) if not (study.where or model.where) else ():
            raise InputError(
                f"{name} has {counted(blanks[0][name], 'missing value')} in copy {numbers[0]}, and {blanks[1][name]:,} "
                f"in copy {number}, so the imputation seems to have failed in part. Impute again, or leave that copy "
                "out"
            )
    return first._replace(copies=Stacked([each.rows for each in samples]))


def _numbers(study: Study, column: str) -> list[str]:
    rows: Counter[str] = Counter()
    with opened(study.data, study.sheet, Wanted([column]), []) as source:
        place = place_of_copies(source, column)
        for batch in source:
            rows.update(dict(copies_in(batch, place).value_counts().iter_rows()))
    del rows[""]
    numbers = sorted(rows.keys() - {_ORIGINAL}, key=natural_order)
    if not 2 <= len(numbers) <= limits.IMPUTATIONS:
        raise InputError(
            f"column {shown(column)} has {counted(len(numbers), 'value')} other than 0. For --imputed it must number "
            f"the completed copies, of which there may be from 2 to {limits.IMPUTATIONS:,}"
        )
    if uneven := [number for number in sorted(rows, key=natural_order) if rows[number] != rows[numbers[0]]]:
        raise InputError(
            f"by column {shown(column)}, copy {numbers[0]} has {counted(rows[numbers[0]], 'row')} and copy {uneven[0]} "
            f"has {rows[uneven[0]]:,}. Each must have every unit; in Stata, 'mi convert flong' gives that"
        )
    return numbers
