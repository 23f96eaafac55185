"""Tell from the data whether each variable that no one has declared is numeric or categorical."""

import re
import shlex
from collections.abc import Container, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from causalq.data.batch import Coding, DataSource, Wanted, find_columns
from causalq.data.codes import ColumnCodes, MissingCodes
from causalq.data.expressions import dates
from causalq.data.expressions.cells import is_number
from causalq.data.expressions.opening import opened_with
from causalq.data.selection import Selection
from causalq.data.spelling import Identity, folded, folded_words, identity, is_missing, trimmed
from causalq.data.states import TRUTH
from causalq.data.study import Study
from causalq.errors import InputError
from causalq.graph.mixed import Graph
from causalq.model.causal_model import CausalModel
from causalq.model.notation import parse_definition, quoted
from causalq.words import in_sql, listing, shown

MOST_CODES = 12  # different whole numbers, in a column that is taken as categorical
_ENOUGH = 200  # distinct cells; more would not change a guess
_GROUPS = (
    "site|cent(er|re)|clinic|hosp(ital)?|inst|sch(ool)?|class|vill(age)?|state|county|country|region|district|city"
)
_GROUPS += "|province|block|cluster|strat(a|um)|psu|firm|plant|family|teacher|doctor|surgeon|industry|occupation"
_NAMED_AS_CODES = re.compile(
    rf"(.*[ _.])?(({_GROUPS})([ _.]?(id\w?|no|nr|num|number))?|(\w{{0,7}}[^\Waeiou])?id|\w*code|\w*fips?|zip)\d?"
)
_WITH_A_UNIT = re.compile(r"-?([$€£¥] ?)-?[\d.,]+|-?[\d.,]+( ?[%$€£]| ?[a-z]+)")
_NO_MODEL = CausalModel(Graph((), (), (), ()), {})


class GuessedTypes(NamedTuple):
    """These are the guesses, by the name of each variable or series."""

    numeric: Sequence[str]
    categorical: Sequence[str]  # without a column of very many texts, which is left for the reader to judge
    scores: Sequence[str]  # the categorical ones that have three or more plain numbers, and so may have a mean
    notes: Sequence[str]


class _Values:
    """This gathers the distinct values of a column, or of all the columns of a series, until there are enough."""

    def __init__(self) -> None:
        self._seen = set[str]()
        self.numbers = set[Identity]()  # without those that have a label
        self.others = set[Identity]()
        self._labelled = set[Identity]()
        self.is_factor = False
        self.has_leading_zeros = False

    @property
    def are_enough(self) -> bool:
        return self.is_factor or len(self._seen) > _ENOUGH

    def add(self, cells: pl.Series, coding: Coding, na: ColumnCodes) -> None:
        self.is_factor |= coding.is_categorical or bool(coding.order or coding.levels)
        labelled = set(map(identity, coding.labels))
        for text in cells.drop_nulls().unique(maintain_order=True).head(2 * _ENOUGH).cast(pl.String):
            if text in self._seen or is_missing(text) or text in na:
                continue
            self._seen.add(text)
            is_plain_number = is_number(text) and identity(text) not in labelled and folded(text) not in TRUTH
            (self.numbers if is_plain_number else self.others).add(identity(text))
            self._labelled |= labelled & {identity(text)}
            self.has_leading_zeros |= bool(re.fullmatch(r"0\d+", trimmed(text)))

    @property
    def has_fractions(self) -> bool:
        return any(isinstance(number, Decimal) and number != number.to_integral_value() for number in self.numbers)

    @property
    def is_numeric(self) -> bool:
        """A few words among numbers are stray cells, which the reader will point out."""
        is_fine = self.has_fractions or len(self.numbers) > MOST_CODES
        return is_fine and not self.is_factor and len(self.numbers) > len(self.others)

    @property
    def is_a_labelled_scale(self) -> bool:
        """Say whether only a few points have labels, as the ends of a scale of pain do."""
        return not self.is_factor and self._labelled == self.others and 0 < 2 * len(self.others) < len(self.numbers)

    def refuse_disguised_numbers(self, name: str, place: str) -> None:
        """Refuse dates, and amounts with a unit. As categories they would be too many to adjust for."""
        texts = sorted(text for text in self.others - self._labelled if isinstance(text, str))
        if self.is_factor or len(texts) <= max(MOST_CODES, len(self.numbers)):
            return
        column = in_sql(name)
        units = {(m[1] or m[2]) if (m := _WITH_A_UNIT.fullmatch(text)) else None for text in texts}
        if all(map(dates.is_date, texts)):
            number = f"{column} - '2000-01-01'"
        elif len(units) == 1 and (unit := units.pop()):
            bare = f"replace(lower({column}), '{unit}', '')"
            has_commas = any(re.search(r"\d,\d{3}\b", text) for text in texts)
            number = f"cast({f"replace({bare}, ',', '')" if has_commas else bare} as double)"
        else:
            return
        raise InputError(
            f"{place}column {shown(name)} has many values such as {shown(texts[0])}, which are no plain numbers. To "
            "use "
            f"them as numbers, add --define {shlex.quote(f'{column} = {number}')}; if each is a category, add "
            f"--categorical {shlex.quote(quoted(name))}"
        )


def titles_of(study: Study, known: Sequence[str]) -> list[str]:
    """Return the names of the file's columns and of the defined ones. The `known` names show which row has them."""
    defined = [parse_definition(text)[0] for text in study.define]
    in_file = [name for name in known if folded(name) not in map(folded, defined)]
    plain = Study(study.data, sheet=study.sheet)
    with opened_with(Selection(_NO_MODEL, plain), Wanted(in_file), []) as source:
        return list(dict.fromkeys([*filter(None, map(trimmed, source.header)), *defined]))


def types_in(study: Study, model: CausalModel, asked: Mapping[str, str], outcomes: Container[str]) -> GuessedTypes:
    """Read the rows that the filters keep. `asked` has the variables that need a column, each with its flag.

    `outcomes` has those whose mean may be asked for.
    """
    waves = model.waves
    declared = {*model.declared, *model.numeric, *model.categorical, *model.event_times, *waves.ends}
    names = list(dict.fromkeys(waves.series_of(name) for name in model.graph.nodes if name not in declared))
    of_design = {study.cluster, study.strata, study.id}
    values = {name: _Values() for name in names if name not in of_design}
    required = [name for name in asked if name not in waves.series and name not in waves.place_of]
    wanted = Wanted(required, (), [name for name in values if name not in required], waves.series)
    with opened_with(Selection(model, study), wanted, []) as source:
        places = {place: name for name, place in find_columns(source, wanted, asked, asked).items()}
        members = {i: wanted.wave_in(title) for i, title in enumerate(source.header) if i not in places}
        places |= {i: at[0] for i, at in members.items() if at}
        _gather(source, study, {place: values[name] for place, name in places.items() if name in values})
    for name, own in values.items():
        own.refuse_disguised_numbers(name, source.place)
    numeric = [name for name, own in values.items() if own.is_numeric or (name in outcomes and own.is_a_labelled_scale)]
    few = [name for name, own in values.items() if name not in numeric and (own.is_factor or not own.are_enough)]
    few = [name for name in few if name in places.values()]
    scores = [name for name in few if len(values[name].numbers) > 2 and not values[name].others]
    scores = [name for name in scores if not values[name].is_factor]
    categorical = [*few, *(name for name in names if name in of_design)]
    return GuessedTypes(numeric, categorical, scores, list(_doubts({name: values[name] for name in numeric})))


def _gather(source: DataSource, study: Study, columns: Mapping[int, _Values]) -> None:
    codes = MissingCodes(study.na, source.titles)
    for batch in source if columns else ():
        for place, values in columns.items():
            if not values.are_enough:
                coding = source.codings.get(place, Coding())
                values.add(batch.frame.to_series(place), coding, codes.of_column(place, coding))
        if all(values.are_enough for values in columns.values()):
            return


def _doubts(numeric: Mapping[str, _Values]) -> Iterator[str]:
    codes = [
        name
        for name, values in numeric.items()
        if not values.has_fractions and (values.has_leading_zeros or _NAMED_AS_CODES.fullmatch(folded_words(name)))
    ]
    if codes:
        flag = shlex.quote(",".join(map(quoted, codes)))
        yield (
            f"{listing(codes)} {'was' if len(codes) == 1 else 'were'} taken as numeric, but may hold codes. If so, "
            f"the adjustment is wrong: add --categorical {flag}"
        )
