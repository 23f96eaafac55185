"""Say how far a regression extrapolates: which units have a propensity score near 0, and how few are like them."""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causalq.checks.population import other_populations
from causalq.checks.support import aims_of, few_alike, having, matched_arm
from causalq.data.tally import Mask
from causalq.data.units import Units
from causalq.errors import LimitError
from causalq.estimators.estimand import Estimand
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.regression import Regressed
from causalq.graph.walks import NOBODY
from causalq.model.causal_model import CausalModel
from causalq.model.query import Query
from causalq.model.regression import Factor, Regression, main_effects
from causalq.model.table import ROW, Array
from causalq.notes import Note, noted
from causalq.pipeline.analysis import Analysis
from causalq.words import listing, percent

_ALMOST_NONE = 0.01  # a probability, for a treatment of up to five states; with more, a twentieth of an even share
_WORTH_A_NOTE, _FEWEST = 0.005, 3  # a share of the units, and a number of them
_UNLIKE, _SOME_UNLIKE = 0.05, 0.05  # a probability of being recorded, over the average one; and a share of the units
_MISSED = 7.0  # units that were expected; none comes by chance less than once in 1,000
_MOST_PREDICTORS = 40  # with more, as over many waves, only those that the graph ties to the treatment are used
_MOST_ROWS = 20_000  # enough to know a share to within half a percent
_RECORDED = "\0recorded"

States = tuple[tuple[str, int], ...]


def overlap_notes(
    analysis: Analysis, estimands: Sequence[Estimand], read: Set[str], formulas: Sequence[Regression]
) -> list[Note]:
    """Return the notes on poor overlap, for the units that each answer is about. `read` has the variables in use.

    A condition that is in no formula only picks out those units. The regressions take what they know from all.
    """
    assert analysis.sample is not None and analysis.request.study is not None
    model = analysis.sample.model
    units = analysis.sample.rows
    sample = units.thinned(_MOST_ROWS)
    query = estimands[0].question.query
    picking = set(query.given).difference(*(formula.variables for formula in formulas))
    aims_by_treatment = {name: aims for name, aims in aims_of(model, estimands).items() if name in read}
    shares = []
    arms = []
    for treatment, aims in () if analysis.request.study.is_tilted else aims_by_treatment.items():
        try:
            fitted = _propensity(model, sample, read - picking, treatment)
        except LimitError:
            continue
        if fitted is None:
            continue
        rows, probabilities, has_no_probability = fitted
        for aim in aims:
            anyway = [] if aim.among is None else [(treatment, aim.among)]
            mass = rows.mass * having(rows, [*aim.conditions, *aim.earlier, *anyway])
            if not mass.any():
                continue
            share = float(mass @ has_no_probability[:, aim.state] / mass.sum())
            if share >= _WORTH_A_NOTE and (rows.counts * (mass > 0)) @ has_no_probability[:, aim.state] >= _FEWEST:
                state = model.states[treatment][aim.state]
                text = f"{percent(share)} of the units for {treatment}={state}{aim.subgroup(model)}"
                shares.append((share, text, {treatment: state}))
            aim = aim._replace(conditions=tuple(each for each in aim.conditions if each[0] not in picking))
            arm = matched_arm(model, aim, rows, probabilities, units.counts.sum() / sample.counts.sum())
            arms += [] if arm is None or arm in arms else [arm]
    notes = []
    if shares:
        shares.sort(key=lambda entry: -entry[0])
        worst_first = dict.fromkeys(text for _, text, _ in shares)
        notes.append(
            "poor overlap (positivity): some units have a propensity score near 0 for a treatment "
            f"({listing(worst_first, 4)}). For them the data say little, and the estimate is the regression's "
            f"extrapolation{other_populations(analysis, shares[0][2])}"
        )
    if arms:
        notes.append(
            f"{few_alike(arms)}. Beyond what those show, the estimate and its standard error rest on the formula"
        )
    subgroups = {aim.conditions: aim.subgroup(model) for aims in aims_by_treatment.values() for aim in aims}
    unrecorded = []
    with suppress(LimitError):
        unrecorded = _unrecorded_notes(model, sample, read - picking, query, subgroups or {(): ""})
    return noted("overlap", notes) + noted("extrapolation", unrecorded)


def _unrecorded_notes(
    model: CausalModel, units: Units, read: Set[str], query: Query, subgroups: Mapping[States, str]
) -> list[str]:
    """Say so if the answer is about units with no outcome that are unlike those with one, as in another population."""
    covariates = model.graph.sort(set(read) - model.graph.descendants(query.do + query.target))
    units = units.only(units.complete(covariates))
    is_recorded = units.complete(query.target)
    if model.ends or not covariates or is_recorded.all() or not is_recorded.any():
        return []
    units = replace(units, columns={**units.columns, _RECORDED: is_recorded.astype(np.int16)})
    probabilities = _probabilities(model, units, _with_squares(model, _RECORDED, covariates), covariates)[:, 1]
    is_unlike = probabilities < _UNLIKE * np.average(is_recorded, weights=units.mass)
    shares = []
    for conditions, subgroup in subgroups.items():
        mass = units.mass * having(units, conditions)
        if mass.any() and (share := float(mass @ is_unlike / mass.sum())) >= _SOME_UNLIKE:
            shares.append(f"{percent(share)} of the units{subgroup}")
    if not shares:
        return []
    return [
        f"{listing(shares, 4)} are unlike almost all those for which {listing(query.target)} is recorded. For them the "
        "estimate is the regression's extrapolation, whose error the confidence interval does not show"
    ]


def _with_squares(model: CausalModel, name: str, inputs: Sequence[str]) -> Regression:
    squares = tuple((Factor(each, 2),) for each in inputs if each in model.numeric)
    return Regression(name, main_effects(name, inputs).terms + squares)


def _probabilities(model: CausalModel, units: Units, regression: Regression, inputs: tuple[str, ...]) -> Array:
    """Fit a categorical variable, and return rows by states. Every row must have the inputs."""
    name = regression.target
    sizes = {_RECORDED: 2, **model.sizes}
    fit = Regressed(Pillow(name, inputs, ()), units, sizes, regression)
    table = fit.table(np.arange(len(units)), {}, "best")
    return _shrunk(table.spread((ROW, name), {ROW: len(units), name: sizes[name]}), fit)


def _shrunk(probabilities: Array, fit: Regressed) -> Array:
    """In a small study, a regression fits extreme probabilities by chance. So shrink its log odds.

    The factor is 1 - df / chi-squared, for the likelihood ratio test against a constant (van Houwelingen and le Cessie,
    Statistics in Medicine 9, 1990).
    """
    rows = np.flatnonzero(fit.complete)
    states = fit.units.columns[fit.pillow.node][rows]
    mass = fit.units.mass[rows]
    shares = np.bincount(states, mass, probabilities.shape[1]) / mass.sum()
    gains = np.log(probabilities[rows, states].clip(1e-300) / shares[states])
    statistic = 2 * fit.units.only(rows).effective_units * np.average(gains, weights=mass)
    factor = 1 - fit.freedom / statistic if statistic > fit.freedom else 0.0
    shrunk = probabilities**factor * shares ** (1 - factor)
    return np.asarray(shrunk / shrunk.sum(1, keepdims=True))


def _propensity(model: CausalModel, units: Units, read: Set[str], treatment: str) -> tuple[Units, Array, Mask] | None:
    """Return the rows that were used, their propensity scores, and which of those are almost 0."""
    graph = model.graph
    size = model.sizes[treatment]
    earlier = set(read) - graph.descendants((treatment,))
    if len(earlier) > _MOST_PREDICTORS or model.ends:
        earlier &= graph.district_of.get(treatment, NOBODY) | graph.parents[treatment]
        earlier -= model.ends.union(graph.nodes[graph.rank[treatment] :] if model.waves else ())
    numeric = graph.sort(earlier & model.numeric)
    discrete = graph.sort(earlier - model.numeric)
    regression = _with_squares(model, treatment, numeric + discrete)
    own = model.regressions.get(treatment)
    if own is not None and own.variables <= earlier:
        regression = own
    units = units.only(units.complete(numeric + discrete))
    is_known = units.complete([treatment])
    if size == 1 or not earlier or not is_known.any():
        return None
    probabilities = _probabilities(model, units, regression, numeric + discrete)
    rare = probabilities < _ALMOST_NONE * min(1, 5 / size)
    # The model has no products, so it can miss a stratum in which a state is plainly never taken.
    strata = units.strata(discrete, model.sizes)[0]
    counts = units.counts * is_known
    for state in range(size):
        taken = np.bincount(strata, counts * (units.columns[treatment] == state))
        expected = np.bincount(strata, counts * probabilities[:, state])
        rare[:, state] |= ((taken < _ALMOST_NONE * np.bincount(strata, counts)) & (expected > taken + _MISSED))[strata]
    return units, probabilities, rare
