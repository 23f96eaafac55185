"""Split an effect into its natural direct and indirect effects."""

import os
from functools import partial

from causalq.answers.effect import mediation_of
from causalq.api.arguments import DataLike, Definitions, LearnerLike, NaCodes, Names, PointsLike, Variables, request_in
from causalq.api.plots import plotted
from causalq.data.study import LEVEL
from causalq.errors import InputError
from causalq.pipeline.analysis import analysis_of
from causalq.results.keywords import for_python
from causalq.results.mediation import Mediation
from causalq.results.model import Model, core_of
from causalq.results.wave_names import with_wave_names


@for_python
def mediate(
    model: Model,
    target: Variables = (),
    *,
    do: Variables = (),
    through: Names,
    given: Variables = (),
    at: PointsLike = None,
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
) -> Mediation:
    """The total effect of a treatment, and its natural direct and indirect parts `through` some mediators.

    The other arguments are those of `eid`. Any treatment after the first is held at one value throughout, and the
    treatments must not affect the conditions. Raises NotIdentifiableError, with a hedge or a conflict, if the graph has
    no answer.
    """
    arguments = locals().copy()
    request = request_in(model, arguments)
    if not request.query.through:
        raise InputError("the query has no mediator; name one, as in --through m")
    core = core_of(model)
    named = partial(with_wave_names, waves=core.waves, names=request.wave_names)
    return plotted(lambda: named(mediation_of(analysis_of(core, request))), model, arguments)
