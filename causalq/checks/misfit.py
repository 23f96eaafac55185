"""Check the fitted formulas. Speak only if the data reject one, and a richer one moves the answer by over one error."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations, pairwise, product
from math import floor, log10, prod

import numpy as np

from causalq.checks.subgroups import robust_would_answer
from causalq.data.tally import Codes
from causalq.diagnostics.independence import chi_squared_tail
from causalq.engine.threads import blas_threads_for, side_by_side
from causalq.errors import CausalqError
from causalq.estimators.nuisance.design import Design
from causalq.estimators.nuisance.regression import Regressed, Residuals
from causalq.estimators.nuisance.solvers import row_pieces, weighted_squares
from causalq.estimators.rows.estimator import RowEstimator
from causalq.formats.formulas import with_regressions
from causalq.graph.walks import Nodes
from causalq.inference.influence import Influence
from causalq.inference.quantities import Difference, Quantities, RegimeOutcomes
from causalq.model.notation import setting_text
from causalq.model.regression import SPLINE_FREEDOM, Factor, Regression, Term, distinct, term_text, with_terms
from causalq.model.table import Array
from causalq.notes import Note
from causalq.pipeline.estimates import Estimates
from causalq.pipeline.run import estimate
from causalq.questions.question import Question
from causalq.words import listing

LEVEL = 0.01  # the probability that right formulas are rejected, all together
_ROUNDING = 1e-7  # of an answer's size
_FAR, _CLEAR = 5.0, 2.0  # a move, in errors of the plain estimate and in those of the richer one
_BEYOND_CHANCE = 3.0  # errors of a move
_TERMS_NAMED = 4

_DOUBLY_ROBUST = "Use --method doubly-robust, which corrects for a wrong formula"
_WITHOUT_FORMULAS = "Use --learner flexible, with no formula for those, to have them learned from the data"


def misfit_notes(estimates: Estimates) -> list[Note]:
    """Return a note if the estimates rest on formulas that the data reject.

    Richer formulas that cannot be fitted, or whose answers are not sound, lose half their new terms and try again.
    """
    estimator = estimates.analysis.estimator
    assert isinstance(estimator, RowEstimator)
    question = estimator.question
    answers = [*estimates.differences, *estimates.outcomes]
    fits = [fit for fit in estimator.back_end.formula_fits() if fit.pillow.node not in estimator.model.graph.fixed]
    treatments = frozenset(question.query.do)
    conditions = question.reads.union(question.query.given)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"), blas_threads_for(1):
        found = side_by_side(
            lambda fit: missing_terms(fit, treatments, conditions, LEVEL / len(fits), len(fits)),
            fits,
            len(estimator.sample.rows),
        )
        missing = {fit: terms for fit, terms in zip(fits, found, strict=True) if terms}
        while missing:
            is_last = all(len(terms) == 1 for terms in missing.values())
            richer = {fit.pillow.node: with_terms(fit.regression, terms) for fit, terms in missing.items()}
            with suppress(CausalqError):
                again, have_converged = _with_formulas(estimates, richer)
                assert again.errors is not None
                pairs = [(answer, _again(answer, again.values, again.errors.influence)) for answer in answers]
                is_whole = not any((np.isnan(new.value) & ~np.isnan(old.value)).any() for old, new in pairs)
                is_wild = any(formula.link == "log" for formula in richer.values()) and _is_wild(pairs)
                if have_converged and (is_whole or is_last) and not is_wild:
                    move = _largest_move(question, pairs)
                    remedy = _remedy(estimator, estimates)
                    return [] if move is None else [_note(list(missing.values()), list(richer.values()), move, remedy)]
            missing = {} if is_last else {fit: terms[: (len(terms) + 1) // 2] for fit, terms in missing.items()}
    return []


def _with_formulas(estimates: Estimates, formulas: Mapping[str, Regression]) -> tuple[Estimates, bool]:
    """Estimate again with some other formulas, and say whether their fits converged."""
    analysis = estimates.analysis
    assert analysis.route is not None and analysis.sample is not None
    model = analysis.with_states
    own = {name: formula for name, formula in formulas.items() if name in model.graph}
    pooled = [(str(formula), str) for name, formula in formulas.items() if name not in own]
    model = model.changed(regressions={**model.regressions, **own})
    model = with_regressions(model, pooled)
    ask = partial(analysis.but, back_end=analysis.route.back_end, bootstrap=None)
    other = ask(model=model)
    if not other.has_its_columns:  # A formula keeps its variable's causes in play, and one of those was not read.
        assert other.estimator is not None
        other = ask(
            model=model.hiding(model.graph.sort(other.estimator.needs.names - analysis.sample.rows.columns.keys()))
        )
    again = estimate(other, estimates.regimes, reusing=estimates)
    assert isinstance(other.estimator, RowEstimator)
    return again, all(fit.converged for fit in other.estimator.back_end.formula_fits() if fit.pillow.node in formulas)


def _remedy(estimator: RowEstimator, estimates: Estimates) -> str:
    if estimator.back_end.is_corrected:
        return _WITHOUT_FORMULAS
    return _DOUBLY_ROBUST if robust_would_answer(estimator, estimates.estimands) else ""


def restart_notes(estimates: Estimates) -> Iterator[Note]:
    """Say so if another fit that the estimator's search ended at gives another answer."""
    estimator = estimates.analysis.estimator
    assert estimator is not None
    answers = [*estimates.differences, *estimates.outcomes]
    for values in estimator.rivals(estimates.estimands):
        if move := clear_move(estimator.question, answers, values, Influence(len(values), lambda some: ())):
            text = (
                f"the restarts of EM disagree: in one that fits less well, {move}. The best fit may have been missed; "
                "see whether another --seed gives the same"
            )
            yield Note("restarts", text)
            return


def _again(answer: Quantities, values: Array, influence: Influence) -> Quantities:
    """Return an answer as it would be with other estimates."""
    if isinstance(answer, Difference):
        one, other = (_again(operand, values, influence) for operand in answer.operands)
        return one - other
    assert isinstance(answer, RegimeOutcomes) and answer.errors is not None
    own = np.clip(values[answer.places], 0.0, 1.0) if answer.is_probability else values[answer.places]
    errors = answer.errors._replace(influence=influence, replicates=None)
    return RegimeOutcomes(answer.labels, answer.places, own, errors, answer.is_probability)


def _moves(old: Quantities, new: Quantities, clearly: float = 0.0) -> Array:
    """Return how far each number moves, in standard errors; or 0, if it is undefined or moves by rounding.

    It is 0 too if it is under `clearly` times the new error.
    """
    sizes = [np.abs(each.value) for each in (old.operands if isinstance(old, Difference) else [old])]
    moves = np.abs(new.value - old.value)
    if clearly:
        moves = np.where(moves > clearly * np.sqrt(new.variance), moves, 0.0)
    has_an_error = old.variance > 0
    if isinstance(old, Difference):
        has_an_error &= ~old.is_forced  # or else its variance is rounding
    return np.where((moves > _ROUNDING * sum(sizes)) & has_an_error, moves / np.sqrt(old.variance.clip(1e-300)), 0.0)


def _is_wild(pairs: Sequence[tuple[Quantities, Quantities]]) -> bool:
    """Say whether a number moves far and yet not clearly, as it does when a log mean's curve is extrapolated."""
    for old, new in pairs:
        if (is_far := _moves(old, new) > _FAR).any():
            is_clear = np.abs(new.value - old.value) > _CLEAR * np.sqrt(new.variance)
            if (is_far & ~is_clear).any():
                return True
    return False


def clear_move(question: Question, answers: Sequence[Quantities], values: Array, of_moves: Influence) -> str | None:
    """Word the largest move to other `values`, among the moves that are clearly more than their own errors."""
    pairs = [(answer, _again(answer, values, of_moves)) for answer in answers]
    return _largest_move(question, pairs, _BEYOND_CHANCE)


def _largest_move(
    question: Question, pairs: Sequence[tuple[Quantities, Quantities]], clearly: float = 0.0
) -> str | None:
    """Word the move of the contrast that moves by most errors, or else of such an outcome, if that is over one."""
    for kind in (Difference, RegimeOutcomes):
        moves = [(np.round(_moves(old, new, clearly), 6), old, new) for old, new in pairs if isinstance(old, kind)]
        if any((sizes > 1).any() for sizes, _, _ in moves):
            sizes, old, new = max(moves, key=lambda move: move[0].max())
            place = tuple(np.argwhere(sizes == sizes.max())[-1].tolist())  # of two states, the second is the event
            digits = max(1 - floor(log10(old.variance[place]) / 2), 0)
            numbers = f"from {old.value[place]:z,.{digits}f} to {new.value[place]:z,.{digits}f}"
            return f"{_named(question, old, place)} moves {numbers}, by {sizes[place]:,.1f} standard errors"
    return None


def _named(question: Question, answer: Quantities, place: tuple[int, ...]) -> str:
    """Name one number of an answer, as in `the difference in the mean of y between do(x=1) and do(x=0)`."""
    regime, given, _, target = place
    outcome = answer.labels.target[target]
    condition = {**answer.labels.given[given], **question.query.among}
    what = f"P({setting_text(outcome.items())})" if outcome else f"the mean of {question.query.target[0]}"
    where = f", among the units with {setting_text(condition.items())}," if condition else ""
    if isinstance(answer, Difference):
        one, other = (each.labels.regimes[regime % len(each.labels.regimes)] for each in answer.operands)
        return f"the difference in {what} between {one} and {other}{where}"
    under = str(answer.labels.regimes[regime])
    return f"{what}{f' under {under}' if under else ''}{where}"


def _note(added: Sequence[Sequence[Term]], richer: Sequence[Regression], move: str, remedy: str) -> Note:
    nodes = listing(formula.target for formula in richer)
    terms = listing(dict.fromkeys(term_text(term) for terms in added for term in terms), _TERMS_NAMED)
    flags = " ".join(f"--regression {shlex.quote(str(formula))}" for formula in richer)
    advice = f"{remedy}; or, for that estimate, {flags}" if remedy else f"For that estimate, use {flags}"
    plural = "s" * (len(richer) > 1)
    text = f"the data reject the formula{plural} for {nodes}, and it matters: with {terms}, {move}. {advice}"
    return Note("misfit", text, names_a_method=remedy == _DOUBLY_ROBUST)


# Find the terms that a fitted regression lacks, by score tests of curves and products.
#
# With r the residuals, and z what the fit's own columns leave of a term's, the score is s = sum(w r z). Its variance V
# is the sandwich's, or the model's own in any direction where that is larger: a group that happens to have no events
# has tiny residuals, which the sandwich would believe. The test is s' V^-1 s against chi-squared, with Bonferroni's
# rule.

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
