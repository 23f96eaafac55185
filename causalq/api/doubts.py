"""Go on where the graph is in doubt or does not identify an effect: bounds, instruments and sensitivity."""

import os

from causalq.api.arguments import (
    DataLike,
    Definitions,
    LearnerLike,
    NaCodes,
    Names,
    PointsLike,
    PoliciesLike,
    Variables,
    at_in,
    names_in,
    request_in,
)
from causalq.api.plots import plotted
from causalq.data.study import LEVEL
from causalq.errors import InputError
from causalq.results.bounds import Bounds
from causalq.results.instrumental import InstrumentalEffect
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of
from causalq.results.sensitivity import Sensitivity
from causalq.words import shown
lazy from causalq.answers.bounded.doubted import doubted_bounds
lazy from causalq.answers.bounded.effect import bounds_analysis, bounds_of
lazy from causalq.answers.iv.effect import instrumental_effect
lazy from causalq.answers.sensitivity import sensitivity_of


@for_python
def bounds(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    assume: Names = (),
    doubt: str | None = None,
    share: float | None = None,
    data: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    missing: str = "drop",
    level: float = LEVEL,
    mean: bool = False,
    reference: object = None,
    witness: str | os.PathLike[str] | None = None,
    max_memory: int | str | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Bounds:
    """The least and the most that P(target | given, do(do)) can be, and its differences. A hedge is no error here.

    The arguments are those of `eid`; the treatments must not affect the conditions. `assume` has texts such as
    "x rises with z" or "y falls with x", each about one arrow. `witness` names a folder for `lower.yaml` and
    `upper.yaml`: two models that agree on all that is observed, and attain the ends of the query's one contrast.
    `doubt` is an arrow that the graph lacks, such as "z -> y", which at most a `share` of the units use; with no share,
    the result has the curve over it.

    Raises InputError if the numbers contradict the graph or an assumption, by more than sampling error if they are
    data.
    """
    arguments = locals().copy()
    request = request_in(model, arguments)
    if doubt is not None:
        return plotted(lambda: doubted_bounds(core_of(model), request, doubt, share), model, arguments)
    if share is not None:
        raise InputError("--share is of the units that use a doubted arrow; name that too, as in --doubt 'z -> y'")
    return plotted(lambda: bounds_of(bounds_analysis(core_of(model), request))[0], model, arguments)


@for_python
def iv(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    at: PointsLike = None,
    using: Names = (),
    data: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    method: str | None = None,
    learner: LearnerLike = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    missing: str = "drop",
    imputations: int | None = None,
    imputed: str | None = None,
    level: float = LEVEL,
    bootstrap: int | None = None,
    seed: int | None = None,
    mean: bool = False,
    plot: str | os.PathLike[str] | None = None,
) -> InstrumentalEffect:
    """The effect of one treatment on one outcome, by the instruments in `using`, or by those that the graph has.

    The graph also gives the covariates. With one binary instrument and a binary treatment, it is the effect in the
    compliers (LATE), and the default `method` is "doubly-robust". Otherwise it is "regression": two-stage least
    squares, with the terms of the outcome's formula. Each subgroup of the baseline conditions in `given` has its own
    first stage. For the time to an event, `at` has the times, and `mean` adds the restricted mean. The other arguments
    are those of `eid`.

    Raises NotIdentifiableError, whose message has the open path, if the graph does not bear an instrument out.
    """
    arguments = locals() | {"reference": None, "max_memory": None}
    core = core_of(model)
    if others := sorted(at_in(at).keys() - core.event_times.keys() - {each.time for each in core.event_times.values()}):
        raise InputError(f"with an instrument, --at is only for the times of an event; leave {shown(others[0])} out")
    request = request_in(model, arguments)
    names = list(dict.fromkeys(names_in(using)))
    return plotted(lambda: instrumental_effect(core, request, names), model, arguments)


@for_python
def sensitivity(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    at: PointsLike = None,
    among: Variables = (),
    through: Names = (),
    policies: PoliciesLike = None,
    like: Names = (),
    data: DataLike = None,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    method: str | None = None,
    learner: LearnerLike = None,
    hidden_states: int | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    missing: str = "drop",
    imputations: int | None = None,
    imputed: str | None = None,
    population: str = "all",
    trim: float | None = None,
    level: float = LEVEL,
    bootstrap: int | None = None,
    seed: int | None = None,
    mean: bool = False,
    reference: object = None,
    max_memory: int | str | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Sensitivity:
    """The missing edges that would each make a query unanswerable; and, with data, how strong a hidden cause must be.

    `like` names covariates to compare such a cause with; the default is the strongest. `plot` gets the contours of the
    first estimate. The other arguments are those of `eid` and `mediate`. Raises NotIdentifiableError if there is a
    hedge already.
    """
    arguments = locals().copy()
    request = request_in(model, arguments)
    names = list(dict.fromkeys(names_in(like)))
    return plotted(lambda: sensitivity_of(core_of(model), request, names), model, arguments)
