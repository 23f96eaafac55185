"""Compute or estimate an effect."""

import os
from functools import partial
from typing import TypedDict, Unpack, overload

from causalq.api.arguments import (
    Arguments,
    DataLike,
    Definitions,
    LearnerLike,
    NaCodes,
    Names,
    PointsLike,
    PoliciesLike,
    Variables,
    request_in,
    study_in,
)
from causalq.api.plots import plotted
from causalq.checks.query import query_notes
from causalq.data.study import LEVEL
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.query import is_plain
from causalq.pipeline.exact import exact_effect
from causalq.pipeline.request import Request
from causalq.questions.intervention import intervention
from causalq.results.deferred import with_fields
from causalq.results.effect import Effect
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of
lazy from causalq.answers.cases import CaseStream
lazy from causalq.answers.effect import effect_of
lazy from causalq.pipeline.analysis import analysis_of
lazy from causalq.results.cases import Cases
lazy from causalq.results.wave_names import with_wave_names


class _Keywords(TypedDict, total=False):
    """These are the keywords of `eid` that do not change the type of its result."""

    do: Variables
    given: Variables
    at: PointsLike
    among: Variables
    policies: PoliciesLike
    data: DataLike
    count: str | None
    sheet: str | None
    id: str | None
    time: str | None
    na: NaCodes
    where: Names
    define: Definitions
    method: str | None
    learner: LearnerLike
    hidden_states: int | None
    weights: str | None
    cluster: str | None
    strata: str | None
    missing: str
    imputations: int | None
    imputed: str | None
    population: str
    trim: float | None
    level: float
    bootstrap: int | None
    seed: int | None
    mean: bool
    reference: object
    order: Names | None
    max_memory: int | str | None
    plot: str | os.PathLike[str] | None


@overload
def eid(model: Model, target: Variables = (), *, cases: None = None, **keywords: Unpack[_Keywords]) -> Effect: ...
@overload
def eid(model: Model, target: Variables = (), *, cases: DataLike, **keywords: Unpack[_Keywords]) -> Cases: ...
@for_python
def eid(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    given: Variables = (),
    at: PointsLike = None,
    among: Variables = (),
    policies: PoliciesLike = None,
    cases: DataLike = None,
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
    order: Names | None = None,
    max_memory: int | str | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Effect | Cases:
    """P(target | given, do(do)) by the EID algorithm: estimated from `data`, or exact from the model's own numbers.

    `target` has the outcomes, `do` the treatments, and `given` any subgroups. Each is a name, a list of names, or a
    dict that holds names at one state, as in `do={"x": 1}`. `order` forces the elimination order. `max_memory` is in
    bytes or like "2G"; the default is most of what is free.

    `at={"dose": [1, 2, 3]}` gives the values at which a numeric treatment or condition is asked about. They are its
    states in the result, and the default is a grid where the data are.

    In a model with waves, a bare name is every wave, and as the outcome it gives a curve; `id` and `time` name the unit
    and the wave of each row of a long file. The time to an event gives a curve too. `at` may name the times.

    `among={"x": 1}` asks for the effect in the treated (ATT). `policies`
    stands in place of `do`: a file of named rules, or a dict like one. For both, the treatments must not affect the
    conditions.

    `population="overlap"` weights each unit by e (1 - e), for its propensity score e. `trim=0.05` asks about the units
    whose propensity score is from 0.05 to 0.95.

    `cases` is a data file or frame with the states of the conditions, and the answer is then `Cases`, for each of its
    rows. `na` is for it too, and so is `sheet` if there are no data.

    With `data` (and `count`, `sheet` and `na`, as for `fit`), the effect is estimated by `method`: "likelihood",
    "frequencies", "regression" (the g-formula), "doubly-robust" (AIPW) or "hidden-causes". The default is "likelihood",
    or "regression" if the query needs a numeric covariate or outcome, or a variable with a formula; with a numeric
    variable anywhere else, it is "doubly-robust". That method fits each variable that has no formula with its
    `learner`: "flexible", "linear", or a scikit-learn regressor and classifier. `seed` also deals its folds.

    `where` keeps the rows for which an SQL expression holds, and `define` maps the names of new columns to theirs.

    `weights`, `cluster` and `strata` name the columns of a sample's design. With `missing="available"`, each table is
    fitted from the rows that are complete for it. With `missing="impute"`, the answer is pooled over some number of
    `imputations`; `imputed` names the column that numbers a file's own. Each number gets a standard error and a
    confidence interval at `level`: by the delta method, or from `bootstrap` replicates drawn with `seed`.

    `mean` adds the mean of an outcome whose states are numbers; a numeric outcome implies it. One outcome also gets
    differences and ratios against the treatments at their `reference`: a state, or a dict of them. That is the first
    state of each by default; with no data, `mean` or `plot`, they are given only if it is named.

    `plot` names an SVG, PNG or PDF file for a plot of the numbers and their differences.

    Raises NotIdentifiableError, which holds the hedge, if there is no answer, and LimitError, before any large
    table is made, if the query cannot fit.
    """
    arguments = locals().copy()
    if cases is not None:
        return case_stream(model, arguments).gathered()
    return plotted(partial(_effect, core_of(model), request_in(model, arguments)), model, arguments)


def _effect(model: CausalModel, request: Request) -> Effect:
    compares = request.compares or request.means or request.reference is not None
    is_simple = request.study is None and request.rolled is None and is_plain(request.query)
    if is_simple and not compares:  # the short path, which loads little
        effect = exact_effect(model, intervention(model, request.query), request)
        effect = with_fields(effect, notes=(*query_notes(model, model, request), *effect.notes))
    else:
        effect = effect_of(analysis_of(model, request))
    return with_wave_names(effect, model.waves, request.wave_names) if request.wave_names else effect


def case_stream(model: Model, arguments: Arguments) -> CaseStream:
    """Answer `eid` for its cases, piece by piece. Without data, `na` and `sheet` are for the cases alone."""
    own = {} if arguments["data"] is not None else {"sheet": None, "na": ()}
    return stream_of_cases(core_of(model), request_in(model, {**arguments, **own}), arguments)


def stream_of_cases(model: CausalModel, request: Request, arguments: Arguments) -> CaseStream:
    if request.rolled is not None:
        raise InputError("--cases takes no curve over time, and no whole series; name single waves, as in level[3]")
    if arguments["plot"] is not None:
        raise InputError("--plot shows one effect, and --cases gives one for each row; leave one of them out")
    sheet = arguments["sheet"] if arguments["data"] is None else None
    return CaseStream(model, request, study_in({"data": arguments["cases"], "na": arguments["na"], "sheet": sheet}))
