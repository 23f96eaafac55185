"""Find the terms that a fitted regression lacks, by score tests of curves and products.

With r the residuals, and z what the fit's own columns leave of a term's, the score is s = sum(w r z). Its variance V
is the sandwich's, or the model's own in any direction where that is larger: a group that happens to have no events
has tiny residuals, which the sandwich would believe. The test is s' V^-1 s against chi-squared, with Bonferroni's rule.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise, product
from math import prod

import numpy as np

from causalq.data.tally import Codes
from causalq.diagnostics.independence import chi_squared_tail
from causalq.estimators.nuisance.conditional import Pillow
from causalq.estimators.nuisance.design import Design
from causalq.estimators.nuisance.regression import Regressed, Residuals
from causalq.estimators.nuisance.solvers import row_pieces, weighted_squares
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.regression import SPLINE_FREEDOM, Factor, Regression, Term, distinct, main_effects, with_terms
from causalq.model.table import Array

LEVEL = 0.01  # the probability that right formulas are rejected, all together
_PREDICTS_TREATMENT = 0.3  # the level at which a term joins a propensity score; a false one costs little there
_MOST_WEIGHT = 20.0
_MOST_IN_SURFACES, _UNITS_PER_COLUMN, _SURFACE_LEVEL = 3, 20, 0.02
_FEW_INPUTS = 10  # with no more, every pair is tried, and a curve for each arm
_FEW_PARENTS = 4  # with no more, the question is taken to be about their products
_MOST_FREEDOM = 16  # of a spline that is tried in place of the formula's own
_MOST_COLUMNS = 600  # that are tried, in all the regressions
_LEAST_COLUMNS = 40  # that each regression may try, however many there are
_MOST_TERMS = 8  # that are added to one formula
_MOST_KEPT = 64  # of the terms that are tried, once one has been added
_MOST_CELLS = 2**21  # columns times rows; with more, the search is on a sample of the rows
_LEAST_ROWS = 5_000  # of such a sample
_MOST_RETESTED = 2**23  # columns times rows, for the terms that are then tested on all the rows
_NOTHING_LEFT = 1e-10  # of a column's or a response's square


def missing_terms(fit: Regressed, treatments: Nodes, conditions: Nodes, level: float, fits: int) -> list[Term]:
    """Return the terms that the data call for, the clearest first. `level` is the rate of false alarms.

    Half of that probability goes to the products that the question is about, and half to the others. The columns that
    may be tried are shared among all the `fits`.
    """
    states = 1 if fit.sizes[fit.pillow.node] == 2 else fit.sizes[fit.pillow.node]
    asked, others = _candidates(fit, fit.own_names(treatments), fit.own_names(conditions))
    most = max(_MOST_COLUMNS // fits, _LEAST_COLUMNS)
    terms = _within(fit, distinct([*asked, *others]), most)
    groups = [[term for term in terms if (term in asked) == is_asked] for is_asked in (True, False)]
    levels = {term: level / sum(map(bool, groups)) / len(group) / states for group in groups for term in group}
    if not levels:
        return []
    rows = np.flatnonzero(fit.complete)
    size = max(_MOST_CELLS // (states * sum(_width(fit, term) for term in terms)), _LEAST_ROWS // states)
    some = rows if len(rows) <= size else np.sort(np.random.default_rng(0).choice(rows, size, replace=False))
    chosen, ranked = _search(fit, levels, some)
    if chosen or len(some) == len(rows):
        return chosen
    terms = _within(fit, distinct([*groups[0], *ranked]), min(_MOST_RETESTED // (states * len(rows)), most))
    everyone = slice(None) if fit.complete.all() else rows
    return _search(fit, {term: levels[term] for term in terms}, everyone)[0] if terms else []


def confounding_terms(fit: Regressed, treatment: str, level: float) -> list[Term]:
    """Return the terms that predict the treatment, if together they predict the fit's residuals too.

    Mild bends that add up escape tests of one term at a time. But they bias an effect only as far as they go with the
    treatment, so one test in that direction finds them. It is of the residuals against x - e and the inverse weights
    (x - e) / (e (1 - e)), for a propensity score e that has all the terms that the data call for.
    """
    rows = np.flatnonzero(fit.complete)
    units = replace(fit.units, counts=fit.units.counts * fit.complete)
    pillow = Pillow(treatment, tuple(name for name in fit.inputs if name != treatment), ())
    formula = main_effects(treatment, pillow.covariates)
    terms = missing_terms(Regressed(pillow, units, fit.sizes, formula), NOBODY, NOBODY, _PREDICTS_TREATMENT, 1)
    if not terms:
        return []
    propensity = Regressed(pillow, units, fit.sizes, with_terms(formula, terms))
    if surfaces := _surfaces(propensity, terms, rows):
        covered = [{factor.name for factor in surface} for surface in surfaces]
        terms = [*(term for term in terms if {factor.name for factor in term} not in covered), *surfaces]
        propensity = Regressed(pillow, units, fit.sizes, with_terms(formula, terms))
    columns = []
    for left in propensity.residuals(rows):
        columns += [left.errors, left.errors / left.slopes.clip(1 / _MOST_WEIGHT)]
    places: dict[Term, slice] = {(): slice(None)}
    tests = [_ScoreTests(fit, rows, left, np.array(columns), places) for left in fit.residuals(rows)]
    if min(test.of(())[0] for test in tests) >= level / len(tests):
        return []
    present = set(map(frozenset, fit.regression.plain_terms))
    return [term for term in terms if frozenset(term) not in present]


def _surfaces(fit: Regressed, terms: Sequence[Term], rows: Codes) -> list[Term]:
    """Return the products of two splines that the data call for, among the first few that some `terms` have."""
    splines = [term[0] for term in terms if len(term) == 1 and term[0].function == "spline"][:_MOST_IN_SURFACES]
    pairs = _within(fit, list(combinations(splines, 2)), int(fit.units.counts[rows].sum() / _UNITS_PER_COLUMN))
    return _search(fit, dict.fromkeys(pairs, _SURFACE_LEVEL), rows)[0] if pairs else []


def _candidates(fit: Regressed, treatments: Nodes, conditions: Nodes) -> tuple[list[Term], list[Term]]:
    """List the products that the question is about, and then the curves and the other products."""
    names = fit.inputs
    parents = fit.pillow.parents
    own = fit.regression.plain_terms
    curved = {factor.name: factor._replace(power=1) for term in own for factor in term if factor.function}
    splines = {name: factor for name, factor in curved.items() if factor.function == "spline"}
    line = {name: Factor(name) if name in splines else curved.get(name, Factor(name)) for name in names}
    numeric = [name for name in names if fit.units.is_numeric(name)]
    acting = [name for name in names if name in treatments or (name in parents and len(parents) <= _FEW_PARENTS)]
    subgroups = [name for name in names if name in conditions and name not in acting]
    asked: list[Sequence[str]] = [*product(acting, subgroups), *combinations(acting, 2)]
    if len(subgroups) > 1:
        asked += [(name, *subgroups) for name in acting]
    curves = {name: Factor(name, 1, "spline", SPLINE_FREEDOM) for name in numeric}
    finer = curves | {name: factor._replace(argument=2 * factor.argument) for name, factor in splines.items()}
    others: list[Term] = [(factor,) for factor in finer.values() if factor.argument <= _MOST_FREEDOM]
    others += [(line[one], line[other]) for one, other in product(acting, names) if one != other]
    by_arm = curves | splines if len(names) <= _FEW_INPUTS + 1 else splines
    others += [(line[name], curve) for name in acting for curve in by_arm.values() if curve.name != name]
    if len(names) <= _FEW_INPUTS + 1:
        others += combinations(line.values(), 2)
    present = set(map(frozenset, own))
    products = [tuple(line[name] for name in each) for each in asked]
    return [t for t in products if frozenset(t) not in present], [t for t in others if frozenset(t) not in present]


def _width(fit: Regressed, term: Term) -> int:
    return prod(int(f.argument) if f.function == "spline" else fit.sizes[f.name] - 1 for f in term)


def _within(fit: Regressed, terms: Sequence[Term], columns: int) -> list[Term]:
    """Take the terms in turn, as far as there is room for their columns."""
    taken = []
    for term in terms:
        if 0 < (width := _width(fit, term)) <= columns:
            taken.append(term)
            columns -= width
    return taken


def _search(fit: Regressed, levels: Mapping[Term, float], rows: Codes | slice) -> tuple[list[Term], list[Term]]:
    """Add the clearest term for as long as one is under its level. Return those, and the others, the clearest first."""
    columns, places = _columns(fit, list(levels), rows)
    first, *further = fit.residuals(rows)  # Each test changes its columns in place, so only the last has no copy.
    tests = [_ScoreTests(fit, rows, residuals, columns.copy(), places) for residuals in further]
    tests.append(_ScoreTests(fit, rows, first, columns, places))
    chosen = list[Term]()
    others = list(levels)
    while others and len(chosen) < _MOST_TERMS:
        # Far out, the probabilities are all 0, and the excess of the statistic tells them apart.
        results = {term: min(test.of(term) for test in tests) for term in others}
        others.sort(key=lambda term: (results[term][0] / levels[term], results[term][1]))
        called_for = [term for term in others if results[term][0] < levels[term]]
        if not called_for:
            break
        chosen.append(next((term for term in called_for if term in _simpler(called_for[0])), called_for[0]))
        others = [term for term in others[:_MOST_KEPT] if term != chosen[-1]]
        for test in tests:
            test.add(chosen[-1])
    return chosen, others


def _simpler(term: Term) -> list[Term]:
    """Return the parts of a curve for each arm, which may be all that its test has seen: one curve, and a line each."""
    splines = [factor for factor in term if factor.function == "spline" and len(term) > 1]
    lines = tuple(Factor(factor.name) if factor in splines else factor for factor in term)
    return [lines, *((factor,) for factor in splines)] if splines else []


def _columns(fit: Regressed, terms: Sequence[Term], rows: Codes | slice) -> tuple[Array, dict[Term, slice]]:
    """Return the columns of all the terms by rows, and where each term's are."""
    units = fit.units if isinstance(rows, slice) else fit.units.only(rows)
    designs = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        sizes = {factor.name: fit.sizes[factor.name], fit.pillow.node: 2}  # so that only the columns count to a limit
        designs[factor] = Design(Regression(fit.pillow.node, ((factor,),)), units, np.ones(len(units), bool), sizes)
    ends = np.cumsum([0, *(prod(len(designs[factor].columns) - 1 for factor in term) for term in terms)]).tolist()
    places = {term: slice(*own) for term, own in zip(terms, pairwise(ends), strict=True)}
    matrix = np.empty((ends[-1], len(units)))
    for piece in row_pieces(len(units)):
        of_factors = {factor: design.at_rows(units, [factor.name], piece).T[1:] for factor, design in designs.items()}
        for term, place in places.items():
            columns = of_factors[term[0]]
            for factor in term[1:]:
                columns = (columns[:, None] * of_factors[factor]).reshape(-1, columns.shape[-1])
            matrix[place, piece] = columns
    return matrix, places


class _ScoreTests:
    """These test terms against the residuals of one response. A term is added by one step of Newton's method."""

    def __init__(
        self, fit: Regressed, rows: Codes | slice, left: Residuals, columns: Array, places: Mapping[Term, slice]
    ) -> None:
        units = fit.units
        self._counts = units.counts[rows]
        self._weights = units.weights[rows]
        self._mass = units.mass[rows]
        self._errors = left.errors.copy()
        self._slopes = left.slopes
        self._is_numeric = units.is_numeric(fit.pillow.node)
        self._starts = None if units.clusters is None else np.unique(units.clusters[rows], return_index=True)[1]
        self._curvature = self._mass * self._slopes
        self._of_model = self._curvature * self._weights
        self._places = places
        self._columns = columns
        lengths = np.sqrt(np.einsum("cr,cr,r->c", self._columns, self._columns, self._of_model))
        self._columns /= np.where(lengths > 0, lengths, 1.0)[:, None]
        self._freedom = float(self._counts.sum())
        self._take_out(left.matrix)

    def add(self, term: Term) -> None:
        columns = self._columns[self._places[term]]
        self._take_out(_whitening(columns, self._of_model, _NOTHING_LEFT) @ columns)

    def _take_out(self, matrix: Array) -> None:
        """Leave of the columns and of the residuals only what a fit on `matrix` would."""
        gram = np.zeros((len(matrix), len(matrix)))
        products = np.zeros((len(self._columns), len(matrix)))
        for piece in row_pieces(len(self._errors)):
            weighted = matrix[:, piece] * self._curvature[piece]
            gram += weighted @ matrix[:, piece].T
            products += self._columns[:, piece] @ weighted.T
        inverse = np.linalg.pinv(gram, rcond=_NOTHING_LEFT, hermitian=True)
        coefficients = products @ inverse
        for piece in row_pieces(len(self._errors)):
            self._columns[:, piece] -= coefficients @ matrix[:, piece]
        self._errors -= self._slopes * (inverse @ (matrix @ (self._mass * self._errors)) @ matrix)
        self._freedom -= len(matrix)
        self._scores = self._weights * self._errors
        self._dispersion = 1.0
        if self._is_numeric:
            self._dispersion = float(self._counts @ self._scores**2 / max(self._of_model.sum(), _NOTHING_LEFT))

    def of(self, term: Term) -> tuple[float, float]:
        """Return the probability of so large a score, and the degrees of freedom less the statistic."""
        columns = self._columns[self._places[term]]
        whitening = _whitening(columns, self._of_model, _NOTHING_LEFT)
        if not 0 < len(whitening) < self._freedom or self._dispersion < _NOTHING_LEFT:
            return 1.0, 0.0
        if self._starts is None:
            variance = weighted_squares(columns, self._counts * self._scores**2)
        else:
            by_cluster = np.add.reduceat(columns * (self._scores * self._counts), self._starts, axis=1)
            variance = by_cluster @ by_cluster.T
        score = columns @ (self._scores * self._counts)
        variances, directions = np.linalg.eigh(whitening @ variance @ whitening.T)
        squares = (directions.T @ whitening @ score) ** 2 / np.maximum(variances, self._dispersion)
        statistic = float(squares.sum() * self._freedom / self._counts.sum())
        return chi_squared_tail(statistic, len(squares)), len(squares) - statistic


def _whitening(columns: Array, weights: Array, least: float) -> Array:
    """Return the combinations of some columns that are orthonormal under `weights`, but for those of no length."""
    squares, directions = np.linalg.eigh(weighted_squares(columns, weights))
    return np.asarray((directions[:, squares > least] / np.sqrt(squares[squares > least])).T)
