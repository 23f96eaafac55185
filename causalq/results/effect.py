"""These results hold the answer to a query, and say how many units carry it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from causalq.errors import InputError, LimitError
from causalq.model.frozen import FrozenMap
from causalq.model.labels import NO_STATES, Regime
from causalq.model.notation import labels_text, state_text
from causalq.model.query import Query
from causalq.model.table import Array
from causalq.results.deferred import Deferring
from causalq.results.model import Model
from causalq.results.sheet import TOO_LARGE, Columns, Tabled, columns_of, grid_columns
from causalq.words import choices, listing, shown


@dataclass(frozen=True)
class Overlap:
    """Of the `units` that have a weight w in one regime, `effective_units` is (sum of w)^2 / (sum of w^2).

    `capped_units` had their weight capped. `unsupported` is the share of the units that the answer is about whose
    probability of following the regime is so small that their weight would be.

    With several treatments, `units` are those that followed the whole regime. Each step also weights units that
    followed it only in part, and the other figures are about the `weighted_units` of the thinnest step.
    """

    do: Mapping[str, str]
    given: Mapping[str, str]
    units: float
    effective_units: float
    capped_units: float
    unsupported: float
    through: Mapping[str, str] | None = None
    policy: str | None = None
    weighted_units: float | None = None


@dataclass(frozen=True)
class Balance:
    """A covariate's mean in one regime's units less that in the reference's, over its standard deviation.

    It is taken `before` and `after` weighting, and each is the largest of any comparison. For a covariate with
    states, the mean is the share with one `state`.
    """

    variable: str
    before: float
    after: float
    state: str | None = None


@dataclass(frozen=True)
class CovariateMeans:
    """A covariate's mean in `everyone` and in the `population`, and their `difference` in standard deviations.

    For a categorical covariate, the mean is the share with one `state`.
    """

    variable: str
    everyone: float
    population: float
    difference: float
    state: str | None = None


@dataclass(frozen=True)
class TargetPopulation:
    """Whom an answer is about. Its `kind` is "overlap", or "trimmed" to the propensity scores of `trim` or more.

    `share` is that of the units which are kept; or, for "overlap", its effective sample size over that of everyone.
    """

    kind: str
    trim: float | None
    share: float
    covariates: tuple[CovariateMeans, ...]


@dataclass(frozen=True)
class Imputation:
    """An answer was pooled by Rubin's rules over some completed `copies` of the data.

    `imputed` has the number of units that lacked each variable. It is empty if the copies came in the file, numbered in
    a `column`. `missing_information` is the share of a variance that the missing values cause, at its largest.
    """

    copies: int
    imputed: Mapping[str, float]
    missing_information: float
    column: str | None = None


def weighted(row: Overlap) -> float:
    return row.units if row.weighted_units is None else row.weighted_units


def regime_text(row: Overlap) -> str:
    text = str(Regime(row.do, row.through or NO_STATES, row.policy))
    return f"{text} given {labels_text(row.given)}" if row.given else text


@dataclass(frozen=True, eq=False)
class QTable:
    """One table of a q representation.

    `values` has a row for each combination of the tail's states, and a column for each combination of the head's
    states but their last; in both, the last variable varies fastest.
    """

    head: tuple[str, ...]
    tail: tuple[str, ...]
    values: Array


@dataclass(frozen=True)
class Estimate:
    """A number, its standard error and confidence interval. What is undefined, unbounded or not estimated is None."""

    value: float | None
    se: float | None
    low: float | None
    high: float | None


def parts(estimate: Estimate) -> tuple[float | None, float | None, float | None, float | None]:
    return estimate.value, estimate.se, estimate.low, estimate.high


@dataclass(frozen=True)
class Contrast:
    """P(target | given, do(do)) against the same with the treatments at their `reference` states."""

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    target: Mapping[str, str]
    difference: Estimate
    ratio: Estimate
    policy: str | None = None
    reference_policy: str | None = None
    odds_ratio: Estimate = Estimate(None, None, None, None)
    time: float | None = None


@dataclass(frozen=True)
class Mean(Estimate):
    """The mean of the outcome, given `given`, under do(do)."""

    do: Mapping[str, str]
    given: Mapping[str, str]
    policy: str | None = None
    time: float | None = None


@dataclass(frozen=True)
class MeanDifference(Estimate):
    """The mean of the outcome under do(do), less that with the treatments at their `reference` states."""

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    policy: str | None = None
    reference_policy: str | None = None
    time: float | None = None


@dataclass(frozen=True)
class MeanRatio(Estimate):
    """The mean of the outcome under do(do), over that with the treatments at their `reference` states."""

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    policy: str | None = None
    reference_policy: str | None = None
    time: float | None = None


@dataclass(frozen=True)
class Modification(Estimate):
    """The difference between do(do) and the `reference` in the subgroup `given`, less that in `reference_given`.

    They are differences in the probability of `target`; or in the mean, if `target` is empty.
    """

    do: Mapping[str, str]
    reference: Mapping[str, str]
    given: Mapping[str, str]
    reference_given: Mapping[str, str]
    target: Mapping[str, str]
    policy: str | None = None
    reference_policy: str | None = None
    time: float | None = None


@dataclass(frozen=True)
class AtRisk:
    """The `units` of the data that are still followed at a `time`: those with the states `do`, or else all of them."""

    time: float
    units: float
    do: Mapping[str, str]


@dataclass(frozen=True)
class EventCount:
    """The `units` of the data whose record ends in an event, or is `censored`: those with this `value` in a `column`.

    Both are None for the records that stop with no such mark, and where nothing marks censoring.
    """

    censored: bool
    units: float
    column: str | None
    value: str | None


@dataclass(frozen=True, eq=False)
class Effect(Deferring, Tabled):
    """P(target | given, do(do)), as a probability table and as q parameters.

    `p` has one axis for each key of `axes`: the treatments, the conditions, then the outcomes, without those that
    the query holds at one state. Where a probability is undefined, `p` is a masked array with that cell masked.
    It is None if the table is too large to list; `q` and `model` are None if the parameters are.

    `model` holds `q` as a model with the treatments fixed, to save or to query again. With conditions, both
    describe the joint effect that the conditional one was computed from. `order` is the elimination order, and
    `width` its binary width, or an upper bound on that if `width_is_bound`. Where conditions are held at one state,
    those five are worked out only when they are read, and `largest_table` has the cells of the largest that made `p`.

    An effect estimated from `n` units has `se`, and the limits `low` and `high` at `level`, all shaped like `p`.
    It names its `method`, and any `regressions` that were fitted, as lines for a model. `contrasts` holds the risk
    differences, risk ratios and odds ratios. A numeric outcome has `means`, `mean_differences` and, where both means
    are positive, `mean_ratios`, and no `p`, `q` or `model`; another has them too if they were asked for. `modification`
    has each subgroup's difference less the first's: for any means, then for any probabilities. `notes` has every
    warning; read them.

    `estimand` names what the differences are: "ATE", "CATE", "ATT", "ATU", "CDE" (a controlled direct effect), "joint"
    (of several treatments), "dose-response", "policy", "ATO" or "trimmed" (in a `population` that the
    propensity score defines), or "post-treatment" (given a variable that the treatment
    affects). For the time to an event, `means_are_rmst`: they are restricted mean survival times.

    By the doubly robust method, it names any `learner`, and has the `overlap` and the `balance` of its weights.
    If it is pooled over imputations, `imputation` says how.

    A numeric treatment or condition has as its states the values that it was asked about. `along` names the one with
    the most of them, if that is over one: the result is a curve in it. A curve over time has the axis "time" before the
    outcome's, and each of its entries has a `time`. From data, it has the numbers `at_risk`, the counts of `events` and
    of censored units that were read, and in `follow_up` what it assumes of censoring.

    Under policies, the first axis is "policy", and contrasts and means name a `policy` in place of `do`. Those effects,
    and ones `among` some units, have no `q` or `model`.

    From `estimate`, it has the `types` of the columns, the `rows` that were "read", "kept" and "used", and in `graph`
    the model with those types, its definitions, filter and query.
    """

    query: Query
    axes: Mapping[str, tuple[str, ...]]
    p: Array | None
    q: tuple[QTable, ...] | None = field(repr=False)
    model: Model | None = field(repr=False)
    order: tuple[str, ...] = field(repr=False)
    width: float = field(repr=False)
    width_is_bound: bool = field(repr=False)
    notes: tuple[str, ...]
    se: Array | None = None
    low: Array | None = None
    high: Array | None = None
    contrasts: tuple[Contrast, ...] = field(default=(), repr=False)
    n: float | None = None
    level: float | None = None
    method: str | None = None
    means: tuple[Mean, ...] = ()
    mean_differences: tuple[MeanDifference, ...] = ()
    regressions: tuple[str, ...] = ()
    largest_table: int | None = None
    mean_ratios: tuple[MeanRatio, ...] = field(default=(), repr=False)
    modification: tuple[Modification, ...] = field(default=(), repr=False)
    learner: str | None = None
    overlap: tuple[Overlap, ...] = ()
    balance: tuple[Balance, ...] = ()
    along: str | None = None
    at_risk: tuple[AtRisk, ...] = field(default=(), repr=False)
    follow_up: str | None = field(default=None, repr=False)
    hidden_states: int | None = None
    labels: Mapping[str, str] = field(default_factory=lambda: FrozenMap({}), repr=False, compare=False)
    events: tuple[EventCount, ...] = field(default=(), repr=False)
    types: Mapping[str, str] = field(default_factory=lambda: FrozenMap({}), repr=False)
    rows: Mapping[str, int] = field(default_factory=lambda: FrozenMap({}), repr=False)
    graph: Model | None = field(default=None, repr=False)
    estimand: str | None = field(default=None, repr=False)
    means_are_rmst: bool = field(default=False, repr=False)
    population: TargetPopulation | None = field(default=None, repr=False)
    imputation: Imputation | None = field(default=None, repr=False)

    def probability(self, states: Mapping[str, object]) -> float | None:
        """One cell of the table, such as `probability({"x": 0, "y": 1})`; None if it is undefined."""
        table = listed(self)
        texts = {state_text(name): state_text(state) for name, state in states.items()}
        wanted = {name: state for name, state in texts.items() if self.query.at.get(name) != state}
        for name in wanted.keys() & self.query.at.keys():
            raise InputError(f"this query holds {name} at {shown(self.query.at[name])}; ask again for another state")
        if wanted.keys() != self.axes.keys():
            axes = listing(self.axes) if self.axes else "none"
            raise InputError(f"give one state for each of the table's axes, which are: {axes}")
        for name, state in wanted.items():
            if state not in self.axes[name]:
                raise InputError(
                    f"{shown(state)} is not a state of {name}; {choices(state, self.axes[name], 'states')}"
                )
        place = 0
        for name, known in self.axes.items():
            place = place * len(known) + known.index(wanted[name])
        value: float | None = table.ravel()[place : place + 1].tolist()[0]
        return value

    _SHEETS = ("table", "contrasts"), ("means", "mean_differences")

    def _columns(self, name: str) -> tuple[Columns, int]:
        if name != "table":
            return columns_of(getattr(self, name)), len(getattr(self, name))
        if self.p is None:
            return {}, 0
        return grid_columns(self.query, self.axes, self.p.size) | figure_columns(self, "p", self.p), self.p.size

    def _scales(self) -> Iterator[tuple[str, Columns, int]]:
        if self.mean_differences:
            yield "mean_ratios", columns_of(self.mean_ratios), len(self.mean_ratios)
        if of_means := [row for row in self.modification if not row.target]:
            yield "modification", columns_of(of_means, without=["target"]), len(of_means)
        if of_probabilities := self.modification[len(of_means) :]:
            yield "modification", columns_of(of_probabilities), len(of_probabilities)

    def _heading(self) -> dict[str, Any]:
        q = None
        if self.q is not None:
            q = [{"head": table.head, "tail": table.tail, "values": table.values.ravel().tolist()} for table in self.q]
        return {"order": self.order, "width": self.width, "width_is_bound": self.width_is_bound, "q": q, "table": None}


def figure_columns(result: Any, title: str, values: Array) -> Columns:
    """Flatten the array of a result's values, and those of their standard errors if it has any."""
    arrays = {title: values, "se": result.se, "low": result.low, "high": result.high}
    return {title: array.ravel() for title, array in arrays.items() if array is not None}


def listed(effect: Effect) -> Array:
    if effect.p is None and effect.means:
        raise InputError(f"{effect.query.target[0]} is numeric, so the effect has means, and no probabilities")
    if effect.p is None:
        raise LimitError(TOO_LARGE)
    return effect.p


def model_to_save(effect: Effect) -> Model:
    if effect.query.among or effect.query.policies:
        raise InputError("only a plain effect has a q to save; use --format csv or json")
    if effect.imputation is not None:
        raise InputError("an effect that is pooled over imputations has no q to save; use --missing available")
    if effect.query.times:
        raise InputError("a curve over time has no q to save; use --format csv or json")
    if effect.method == "hidden-causes":
        raise InputError(
            "an effect by hidden causes has no q; save their network with 'causalq fit --method hidden-causes -o FILE'"
        )
    if effect.model is None and effect.method is not None and not effect.means and effect.width_is_bound:
        raise InputError("nested regressions give no q to save; use --format csv or json")
    if effect.model is None and effect.means:
        raise InputError(f"{effect.query.target[0]} is numeric, so the result has no q to save; use --format csv")
    if effect.model is None:
        raise LimitError("the result cannot be saved, since q is too large; ask for fewer outcomes")
    return effect.model


def frozen(values: Array, undefined: Any = False) -> Array:
    """Return a read-only copy, masked where it is undefined."""
    array = np.array(values, dtype=float, order="C")
    if not np.any(undefined):
        array.setflags(write=False)
        return array
    mask = np.array(np.broadcast_to(undefined, array.shape))
    array[mask] = 0.0
    array.setflags(write=False)
    mask.setflags(write=False)
    return np.ma.MaskedArray(array, mask)
