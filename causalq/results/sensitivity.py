"""These results say how wrong the graph may be."""

from dataclasses import dataclass

from causalq.model.query import Query
from causalq.results.effect import Estimate, EventCount
from causalq.results.showing import Shown


@dataclass(frozen=True)
class Robustness:
    """How strong a hidden cause along an `edge` must be, to explain away the `estimate` of the `effect` that is named.

    `value` is the share of the unexplained variance of both ends that it needs to bring the estimate to 0, and
    `interval` that for its confidence interval. With the shares r of the outcome and s of the other end, the bias is at
    most `scale` * sqrt(r * s / (1 - s)).
    """

    edge: str
    value: float
    interval: float
    effect: str
    estimate: Estimate
    scale: float
    part: str | None = None  # of a mediation: "total", "direct" or "indirect"


@dataclass(frozen=True)
class Benchmark:
    """The `effect` lies from `lower` to `upper`, if a hidden cause along `edge` is `times` as strong as `like`.

    `low` and `high` allow for sampling error too. It would explain the shares `of_target` and `of_other` of the edge's
    ends. If no cause can be so strong, all those are None.
    """

    edge: str
    like: str
    times: int
    lower: float | None
    upper: float | None
    low: float | None
    high: float | None
    of_target: float | None
    of_other: float | None
    effect: str


@dataclass(frozen=True)
class EValue:
    """The risk ratio that a hidden cause needs with treatment and outcome, to explain away the `ratio` of `effect`.

    `value` is that for the estimate, and `interval` that for its confidence interval (VanderWeele and Ding).
    """

    value: float
    interval: float
    effect: str
    ratio: float
    part: str | None = None  # as in `Robustness`


@dataclass(frozen=True)
class Sensitivity(Shown):
    """`breaks` has each missing edge that would by itself make the query unanswerable, nearest to it first.

    If the graph is too large for all, they are those among the `searched` nearest variables; else that is None. With
    data, `unweighed` has those of them for which no robustness value is computed. `notes` has every warning; read them.
    """

    query: Query
    breaks: tuple[str, ...]
    searched: int | None = None
    robustness: tuple[Robustness, ...] = ()
    benchmarks: tuple[Benchmark, ...] = ()
    e_values: tuple[EValue, ...] = ()
    unweighed: tuple[str, ...] = ()
    n: float | None = None
    level: float | None = None
    method: str | None = None
    notes: tuple[str, ...] = ()
    events: tuple[EventCount, ...] = ()
