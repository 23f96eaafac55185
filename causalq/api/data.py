"""Go between a model and data: fit it, simulate from it, and test what it implies."""

from collections.abc import Mapping

from causalq.answers.samples import DrawnColumns, Simulation
from causalq.api.arguments import (
    DataLike,
    Definitions,
    NaCodes,
    Names,
    check_seed,
    check_whole,
    names_in,
    optional_study,
    settings_in,
    study_in,
)
from causalq.errors import InputError
from causalq.model.query import Query, make_query
from causalq.model.time.queries import for_each_wave
from causalq.results.fit import Fit, Implications
from causalq.results.keywords import for_python
from causalq.results.model import Model, core_of
lazy from causalq.answers.fit import fit_graph
lazy from causalq.answers.implications import listed_constraints, tested_constraints


@for_python
def fit(
    model: Model,
    data: DataLike,
    *,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
    method: str | None = None,
    hidden_states: int | None = None,
    missing: str = "drop",
    seed: int | None = None,
) -> Fit:
    """The maximum-likelihood q of the graph's nested Markov model. Any numbers that the model has are ignored.

    `data` is the path of a CSV, TSV, Parquet, xlsx, Stata, SPSS, SAS or R file, a pandas or polars frame, or a dict of
    columns. Each row is one unit, or as many as its `count` column says. `sheet` picks one of a workbook's sheets, and
    `na` has more codes for a missing value. A variable with no declared states takes them from its column. For a
    model with waves, `id` and `time` name the unit and the wave of each row of a long file.

    The `method` "hidden-causes" fits a `cpt` by EM instead, from starts that `seed` picks. A hidden cause with no
    declared states gets `hidden_states`, or as many as the data call for. That is the default for a district that is
    too large for q, and with `missing="available"`. Raises LimitError if neither method can take the graph.
    """
    return fit_graph(core_of(model), study_in(locals()))


_MOST_ROWS = 10**12  # terabytes of text; more is surely a slip


@for_python
def sample(
    model: Model, n: int, *, seed: int | None = None, do: Mapping[str, object] | None = None, target: Names = ()
) -> DrawnColumns:
    """`n` simulated rows, as a dict of columns of states that pandas, polars and `fit` all take.

    `do` holds treatments at one state each. `target` names the columns to draw; the default is every observed
    variable. The same `seed` gives the same rows. Raises NotIdentifiableError if the graph does not identify the
    distribution of the targets. A value that depends on what a fitted model leaves open is an empty string.
    """
    return prepared_sample(model, sample_query(model, do, target), n, seed).columns()


def sample_query(model: Model, do: Mapping[str, object] | None, target: Names) -> Query:
    core = core_of(model)
    held = settings_in({} if do is None else do)
    targets = names_in(target)
    held = for_each_wave(core.waves, held)
    targets = [each for name in targets for each in core.waves.expanded(name)]
    if not targets:
        targets = [v for v in core.graph.random if v not in dict(held)]
    query = make_query(core, settings_in(targets), held, ())
    for name in query.do:
        if name not in query.at:
            raise InputError(f"to sample, {name} needs one value; give it as in --do {name}={core.states[name][0]}")
    return query


def prepared_sample(model: Model, query: Query, n: int, seed: int | None) -> Simulation:
    check_whole(n, "the number of rows", 1, _MOST_ROWS)
    check_seed(seed)
    return Simulation(core_of(model), query, n, seed)


@for_python
def constraints(
    model: Model,
    data: DataLike = None,
    *,
    count: str | None = None,
    sheet: str | None = None,
    id: str | None = None,
    time: str | None = None,
    na: NaCodes = (),
    where: Names = (),
    define: Definitions = (),
) -> Implications:
    """The conditional independences and Verma constraints of the graph. With `data`, as for `fit`, each is tested.

    Raises LimitError if they are too many to list.
    """
    study = optional_study(locals())
    return listed_constraints(core_of(model)) if study is None else tested_constraints(core_of(model), study)
