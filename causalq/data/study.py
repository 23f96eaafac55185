"""The options of a study, what is needed of its data, and the sample that reading them gives.

This module is light, so that naming data does not load their readers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

lazy import numpy as np

if TYPE_CHECKING:
    from causalq.data.replication import Replication
    from causalq.data.subsample import Subsample
    from causalq.data.tally import Codes, Tally
    from causalq.data.units import Units
    from causalq.model.causal_model import CausalModel
    from causalq.model.query import Query
    from causalq.model.table import Array, Table

LEVEL = 0.95
LEARNERS = ("flexible", "linear")
MISSING_VALUES = ("drop", "available", "impute")
POPULATIONS = ("all", "overlap")


class Learner(NamedTuple):
    """What fits the variables that have no formula: one of LEARNERS, or a user's own scikit-learn estimators."""

    name: str = "flexible"
    regressor: Any = None
    classifier: Any = None

    def __str__(self) -> str:
        return self.name

    @property
    def is_linear(self) -> bool:
        return self.name == "linear"


@dataclass(frozen=True)
class Study:
    """The data, and how to use them. Each option is a keyword of the public functions, and a flag of the commands."""

    data: Any
    count: str | None = None
    sheet: str | None = None
    id: str | None = None
    time: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    na: tuple[str, ...] = ()
    where: tuple[str, ...] = ()  # expressions, which must all hold for a row to be kept
    define: tuple[str, ...] = ()  # each as `name = expression`
    missing: str = "drop"
    imputations: int | None = None  # None for the data to choose
    imputed: str | None = None  # the column that numbers a file's completed copies
    population: str = "all"
    trim: float | None = None
    method: str | None = None  # None for the default
    learner: Learner = Learner()  # noqa: RUF009
    hidden_states: int | None = None  # None for the data to choose
    level: float = LEVEL
    bootstrap: int | None = None
    seed: int | None = None
    keeps_levels: bool = False  # no option: does a factor that is not ordered keep its own order of levels?
    first_replicate: int = 0  # no option: each imputed copy has replicates of its own
    copy: str | None = None  # no option: the one of the file's imputed copies that is read
    lacks: frozenset[str] = frozenset()  # no option: it names those that the running command does not take

    def adding(self, option: str, value: str) -> str:
        """Word the advice to add a flag. Another command is named only if the running one does not take it."""
        return f"give 'causalq eid' --{option} {value}" if option in self.lacks else f"add --{option} {value}"

    def flag(self, option: str, value: str = "") -> str:
        """Name a flag in a note, with a command that takes it if the running one does not."""
        flag = f"--{option} {value}".rstrip()
        return f"{flag} of 'causalq eid'" if option in self.lacks else flag

    @property
    def keeps_missing(self) -> bool:
        return self.missing != "drop"

    @property
    def is_tilted(self) -> bool:
        """Is the answer about a population that the propensity score defines?"""
        return self.population == "overlap" or self.trim is not None

    @property
    def is_simple(self) -> bool:
        """Are the units independent, equal and complete? Then counts of cells say all there is to know of them."""
        return self.weights is None and not self.groupings and not self.keeps_missing and self.imputed is None

    @property
    def groupings(self) -> dict[str, str]:
        """The column of each row's "stratum" and that of its "cluster", as far as they were named."""
        named = {"stratum": self.strata, "cluster": self.cluster}
        return {role: column for role, column in named.items() if column is not None}

    @property
    def design_columns(self) -> dict[str, str]:
        """The columns that are no variables, each with the flag that named it."""
        named = {"--count": self.count, "--weights": self.weights, "--cluster": self.cluster, "--strata": self.strata}
        return {column: flag for flag, column in named.items() if column is not None}

    @property
    def chosen(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        options = (each for each in fields(self)[1:] if each.name in OPTIONS)
        return {each.name: value for each in options if (value := getattr(self, each.name)) != each.default}


OPTIONS = tuple(
    each.name for each in fields(Study) if each.name not in ("keeps_levels", "first_replicate", "copy", "lacks")
)


class Needs(NamedTuple):
    """What an answer needs of the data. A missing value in a variable of `tables` or `also` can leave a row out."""

    tables: Sequence[tuple[str, ...]] = ()  # the variables of each table that is fitted
    also: Sequence[str] = ()
    query: Query | None = None
    as_counts: bool = False  # will the counts of the tables do? A simple sample is then streamed
    tested: Sequence[str] = ()  # read for tests of the graph, as far as they have columns of states
    spare: Sequence[str] = ()  # kept beside the rows on the same terms, in case they are needed later
    uncut: Sequence[str] = ()  # variables with cuts, whose raw values are kept for some rows
    follows_records: bool = False  # can the answer take records that an event or censoring has ended?
    imputable: frozenset[str] = frozenset()  # the variables whose missing values imputation would draw
    fills_missing: bool = False  # by EM, where others fit each table from its complete rows
    most_rows: int | None = None
    of_means: bool = False  # is the outcome used as a number?
    states_named: Mapping[str, Sequence[str]] = {}  # as the request spells them, for each variable or series
    may_be_hidden: Container[str] = ()  # the variables that the answer can do without
    may_be_numeric: Callable[[], Container[str]] = tuple  # called only to word a refusal

    @property
    def names(self) -> set[str]:
        return set(self.also).union(*self.tables)


class Account(NamedTuple):
    """What became of the rows. By column, `gaps` counts missing values in rows left out, `kept_missing` the rest."""

    rows: int
    units: float
    rows_left_out: int
    gaps: Mapping[str, int]
    kept_missing: Mapping[str, int]
    coded: Mapping[str, Sequence[str]] = {}  # how the data spell each state of an event or of censoring
    broken_off: float = 0  # the units whose record stops with no event or censoring
    filtered: tuple[int, int] | None = None  # the file's rows that a filter read, and those that it kept
    factors: Sequence[str] = ()  # the variables whose states are in the order of levels that no other file would give

    @property
    def has_missing(self) -> bool:
        return bool(self.rows_left_out or self.kept_missing)


class Copies(ABC):
    """The completed copies of a sample with missing values. They all have the same columns and states."""

    count: int  # the fewest that an answer takes
    is_fixed = True  # or else more can be had
    imputed: Mapping[str, float] = {}  # the units that lack each variable, if that is known
    complete_cases: Units | None = None

    def prepare(self, count: int) -> None:  # noqa: B027
        """Have so many copies at hand, so that a worker can take any of them."""

    @abstractmethod
    def units(self, number: int) -> Units: ...


class Sample(NamedTuple):
    """The data, read once. It has their rows as `units`; or, if they were streamed, a tally for each table."""

    model: CausalModel  # with the states and scales that the data gave
    units: Units | None
    tallies: Mapping[tuple[str, ...], Tally]
    subsample: Subsample
    replication: Replication
    is_simple: bool
    account: Account
    notes: Sequence[str]
    uncut: Units | None = None  # some rows, with the raw values of those that were needed uncut
    copies: Copies | None = None  # if there are any, `units` are the first
    measure: Callable[[Units], Replication] | None = None  # gives the `replication` of other rows

    def with_units(self, units: Units) -> Sample:
        """Return the sample of one copy, or of some other rows like it."""
        replication = self.replication if self.measure is None else self.measure(units)
        return self._replace(units=units, replication=replication, copies=None)

    @property
    def rows(self) -> Units:
        assert self.units is not None, "only the counts of tables were asked for"
        return self.units

    def counts(self, names: tuple[str, ...]) -> Table:
        """Return the weighted counts of a table, from the rows that are complete for it."""
        source = self.tallies[names] if self.units is None else self.units
        return source.table(names, self.model.sizes)

    def covariate_columns(self, names: Sequence[str], rows: Codes) -> Iterator[tuple[str, str | None, Array]]:
        """Yield each numeric covariate, and an indicator for each state of the others, but for the first of two."""
        for name in names:
            column = self.rows.columns[name][rows]
            if self.rows.is_numeric(name):
                yield name, None, column
            else:
                states = list(enumerate(self.model.states[name]))
                for number, state in states[len(states) == 2 :]:
                    yield name, state, np.where(column < 0, np.nan, column == number)

    def resampled(self, generator: np.random.Generator) -> Sample:
        return self._replace(units=self.rows.resampled(generator))
