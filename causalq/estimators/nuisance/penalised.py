"""The regressions of the flexible learner, in three parts.

`Features` lists the candidate terms. `PenalisedRegression` fits a linear or logistic ridge regression that chooses its
own penalties. `TermSearch` adds nonlinear terms and interactions to it by score tests.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from causalq.data.tally import Codes
from causalq.estimators.nuisance.examples import Examples
from causalq.model.table import Array

MOST_STATES = 400  # over all the inputs; the rarer states are left to the trees
FEW = 12  # with no more numeric inputs than this, there are splines; with half as many, bumps too
BUMPS = 60
FORMS: dict[str, Callable[[Array, float], Array]] = {
    "state": lambda x, state: 2.0 * (x == state),
    "line": lambda x, _: x,
    "square": lambda x, _: x * x,
    "cube": lambda x, _: x * x * x,
    "bend": lambda x, knot: np.abs(x - knot),
    "step": lambda x, knot: (x > knot) * np.float64(2),
}


class TermShape(NamedTuple):
    """A function of one column, less its mean."""

    column: int
    form: str
    knot: float = 0
    mean: float = 0

    def of(self, columns: Array) -> Array:
        return FORMS[self.form](columns[self.column], self.knot) - self.mean


Term = tuple[TermShape, ...]  # a product of shapes, so several make an interaction; the intercept has no shapes


def design_of(terms: Sequence[Term], columns: Array) -> Array:
    """Return terms by rows."""
    design = np.empty((len(terms), columns.shape[1]))
    for row, term in zip(design, terms, strict=True):
        row[:] = term[0].of(columns) if term else 1
        for shape in term[1:]:
            row *= shape.of(columns)
    return design


class Features:
    """The scales, knots and shapes of the inputs. They are chosen once for all folds, and never see the response.

    `plain` and `smooth` hold terms in groups, each of which shares a penalty. The first has the causes.
    """

    def __init__(self, examples: Examples, random: np.random.Generator) -> None:
        inputs = examples.inputs
        sizes = examples.sizes
        varied = np.flatnonzero(np.ptp(inputs, axis=0)).tolist()
        self.numeric = [i for i in varied if not sizes[i]]
        values = inputs.T[self.numeric]
        low, self.centre, high = np.sort(values).T[[len(inputs) * k // 20 for k in (1, 10, 19)], :, None]
        deviation = values.std(axis=1, keepdims=True)
        self.spread = np.where(high > low, (high - low) / 3.3, deviation)
        self.tailed = np.flatnonzero((np.abs(values - self.centre) > 4.5 * self.spread).any(axis=1))
        self.tail_spread = (deviation / self.spread)[self.tailed]
        self.peaks = np.zeros((0, len(self.numeric)))
        is_few = len(self.numeric) <= FEW
        if 1 < len(self.numeric) <= FEW // 2:
            self.peaks = self.columns(inputs[random.permutation(len(inputs))[:BUMPS]])[self.numeric].T
        columns = self.columns(inputs)
        shares = examples.mass / examples.mass.sum()

        def centred(shapes: list[TermShape]) -> list[TermShape]:
            return [shape._replace(mean=float(shape.of(columns) @ shares)) for shape in shapes]

        nonlinear = [shape for i in self.numeric for shape in numeric_shapes(i, columns[i], 8 if is_few else 3)]
        own = centred(state_shapes(examples, varied) + nonlinear)
        extra = centred([TermShape(i, "line") for i in range(len(sizes), len(columns))])
        untamed = extra[: len(self.tailed)]
        bumps = extra[len(self.tailed) :]
        self.shapes = own + untamed
        self.lines = [shape for shape in own if shape.form in ("line", "state")]
        self.causes = [shape for shape in self.lines if shape.column >= len(sizes) - examples.causes]
        self.plain = self._plain_groups(sizes)
        splines = [[shape for shape in own if shape[:2] == (i, "bend")] for i in self.numeric]
        smooth = [*splines, bumps, *([shape] for shape in untamed)] if is_few else []
        self.smooth: list[list[Term]] = [[(shape,) for shape in group] for group in smooth if group]

    def columns(self, inputs: Array) -> Array:
        """Return columns by rows: the inputs, then the long-tailed ones untamed, then the bumps.

        A numeric input is standardised by its bulk, and tamed: beyond three spreads it goes on as the logarithm does.
        A bump is exp(-mean squared distance from its peak), over the numeric inputs.
        """
        columns = np.array(inputs.T, dtype=float, order="C")
        standard = (columns[self.numeric] - self.centre) / self.spread
        untamed = standard[self.tailed] / self.tail_spread
        far = np.abs(standard) > 3
        standard[far] = np.sign(standard[far]) * (3 + np.log(np.abs(standard[far]) - 2))
        columns[self.numeric] = standard
        nearness = 2 * self.peaks @ standard - (self.peaks**2).sum(axis=1)[:, None] - (standard**2).sum(axis=0)
        return np.vstack([columns, untamed, np.exp(nearness / max(len(self.numeric), 1))])

    def _plain_groups(self, sizes: Sequence[int]) -> list[list[Term]]:
        covariates = [shape for shape in self.lines if shape not in self.causes]
        small = [shape for shape in covariates if sizes[shape.column] <= 5]
        groups: list[list[Term]] = [[(), *zip(self.causes)], list(zip(small))]
        groups += [[(s,) for s in covariates if s.column == i] for i, size in enumerate(sizes) if size > 5]
        for pairs in (combinations(self.causes, 2), product(small, self.causes), combinations(small, 2)):
            interactions = list(islice((tuple(sorted((a, b))) for a, b in pairs if a.column != b.column), 31))
            if len(interactions) <= 30:
                groups.append(interactions)
        return [group for group in groups if group]


def state_shapes(examples: Examples, columns: list[int]) -> list[TermShape]:
    """Return an indicator for each state, but only one for an input with two."""
    ranked = []
    for i in columns:
        if examples.sizes[i]:
            states, rows = np.unique(examples.inputs[:, i], return_counts=True)
            is_covariate = i < len(examples.sizes) - examples.causes
            pairs = list(zip(states.tolist(), rows, strict=True))[len(states) == 2 :]
            ranked += [(is_covariate, -count, TermShape(i, "state", state)) for state, count in pairs]
    return sorted(shape for *_, shape in sorted(ranked)[:MOST_STATES])


def numeric_shapes(column: int, values: Array, bends: int) -> list[TermShape]:
    ordered = np.sort(values)

    def knots(count: int) -> list[float]:
        places = (np.arange(count) + 0.5) / count * len(ordered)
        return sorted({knot for knot in ordered[places.astype(int)].tolist() if knot < ordered[-1]})

    shapes = [TermShape(column, "line")]
    if np.count_nonzero(np.diff(ordered)) > 1:
        shapes += [TermShape(column, "square"), TermShape(column, "cube")]
        shapes += [TermShape(column, "bend", knot) for knot in knots(bends) if knot > ordered[0]]
        shapes += [TermShape(column, "step", knot) for knot in knots(bends + 3)]
    return shapes


Formula = dict[Term, float]
Batches = Callable[[], Iterable[tuple[Examples, Array]]]  # yields some rows, with their design


class PenalisedRegression:
    """A linear or logistic regression that minimises loss(b) + sum_j penalty_j b_j^2 / 2, and chooses the penalties.

    Each group of coefficients b has a normal prior, and penalty = noise * design effect / (the prior's variance). That
    variance is the one with the greatest marginal likelihood, which is the fixed point of |b|^2 / (the group's
    effective degrees of freedom): MacKay (1992), Bayesian interpolation.

    The first group holds the intercept and the causes. Its prior is wide and fixed, so that no effect is shrunk.
    """

    def __init__(self, examples: Examples, columns: Array, groups: list[list[Term]]) -> None:
        self.examples = examples
        self.columns = columns
        mean = np.average(examples.response, weights=examples.mass)
        variance = np.average((examples.response - mean) ** 2, weights=examples.mass)
        self.unit = 1.0 if examples.states else max(variance, 1e-12)  # the scale of the priors' variances
        half = 0.5 / examples.counts.sum()
        self.offset = np.log((mean + half) / (1 - mean + half)) if examples.states else mean
        self.terms: list[Term] = []
        self.design: Array = np.zeros((0, columns.shape[1]))
        self.group_of = np.zeros(0, int)  # of each term
        self.coefficients = self.variances = self.design_effects = np.zeros(0)
        self.extend(groups, [4 if examples.states else 100 * self.unit] + [0.02 * self.unit] * (len(groups) - 1))

    def extend(self, groups: list[list[Term]], variances: list[float] | None = None) -> None:
        """Add groups of terms, with first guesses at their variances, and fit again. No array is changed in place."""
        terms = [term for group in groups for term in group]
        values = design_of(terms, self.columns)
        numbers = np.repeat(len(self.variances) + np.arange(len(groups)), [len(group) for group in groups])
        self.terms = self.terms + terms
        self.design = np.vstack([self.design, values])
        self.group_of = np.append(self.group_of, numbers)
        self.variances = np.append(self.variances, variances or [0.02 * self.unit] * len(groups))
        self.coefficients = np.append(self.coefficients, np.zeros(len(terms)))
        self.design_effects = np.append(self.design_effects, design_effects_of(self.examples, values))
        self.fit(self.examples, lambda: [(self.examples, self.design)])

    def scores(self, design: Array) -> Array:
        scores: Array = self.offset + self.coefficients @ design
        return scores

    def strength(self) -> Array:
        """Return each coefficient's Wald chi-square, b^2 / Var(b)."""
        strength: Array = self.coefficients**2 / self.inverse.diagonal() / self.noise
        return strength

    def formula(self) -> Formula:
        formula: Formula = {(): float(self.offset)}
        for term, coefficient in zip(self.terms, self.coefficients.tolist(), strict=True):
            formula[term] = formula.get(term, 0) + coefficient
        return formula

    def fit(self, examples: Examples, batches: Batches) -> None:
        """Take Newton steps until one gains little. For a numeric response the first is exact."""
        start = self.coefficients
        least = np.inf
        for _ in range(40):
            gram = np.zeros((len(start), len(start)))
            slope = np.zeros(len(start))
            loss = 0.0
            for batch, design in batches():
                scores = self.scores(design)
                means = batch.means(scores)
                rooted = design * np.sqrt(batch.curvature(means))
                gram += rooted @ rooted.T
                slope += design @ (batch.mass * (batch.response - means))
                loss += batch.loss(scores)
            if least < np.inf and loss + self.penalty @ self.coefficients**2 / 2 > least:
                self.coefficients = (start + self.coefficients) / 2  # The step overshot.
                continue
            step = self._step(examples, gram, slope, loss)
            start = self.coefficients
            self.coefficients = self.coefficients + step
            if not examples.states or step @ gram @ step < max(10, len(examples.response) / 200):
                return
            least = loss + float(self.penalty @ start**2) / 2

    def _step(self, examples: Examples, gram: Array, slope: Array, loss: float) -> Array:
        """Return the Newton step (G + P)^-1 (slope - P b), after choosing the penalties P for this quadratic.

        G is the `gram` matrix. Coefficient j uses 1 - P_j [(G + P)^-1]_jj effective degrees of freedom.
        """
        units = examples.counts.sum()
        mass = examples.mass.sum()
        kish_factor = examples.mass @ examples.weights / mass
        step = np.zeros(len(slope))
        freedom = 0.0
        for _ in range(2 if examples.states else 4):
            self.noise = kish_factor
            if not examples.states:
                squares = max(2 * loss - 2 * step @ slope + step @ gram @ step, 1e-12 * self.unit * mass)
                self.noise *= squares / mass / max(1 - freedom / units, 0.1)
            self.penalty: Array = (
                self.noise * self.design_effects / self.variances[self.group_of] + 1e-10 * gram.diagonal()
            )
            self.inverse = np.linalg.inv(gram + np.diag(self.penalty))
            step = self.inverse @ (slope - self.penalty * self.coefficients)
            used = np.bincount(self.group_of, 1 - self.penalty * self.inverse.diagonal())
            freedom = used.sum()
            variances = np.bincount(self.group_of, (self.coefficients + step) ** 2) / used.clip(1e-9)
            self.variances = np.append(self.variances[0], variances[1:].clip(1e-7 * self.unit, 25 * self.unit))
        return step


def design_effects_of(examples: Examples, design: Array) -> Array:
    """Return each term's design effect: how many times clusters raise its coefficient's variance (Moulton 1986).

    That is 1 + (the correlation of two responses in a cluster) * (the term's products in clusters) / (its squares).
    """
    if examples.clusters is None:
        return np.ones(len(design))
    counts = examples.counts
    clusters = np.unique(examples.clusters, return_inverse=True)[1]

    def together(values: Array) -> float:
        squares = counts @ values**2
        return max(float(np.sum(np.bincount(clusters, counts * values) ** 2) / squares) - 1, 0) if squares else 0

    mates = together(np.ones(len(counts)))
    correlation = together(examples.response - np.average(examples.response, weights=counts)) / mates if mates else 0
    return np.array([1 + min(correlation, 1) * together(values) for values in design])


MOST_NEW = 20  # terms in a round
PARENTS = 32
SHORTLIST = 36  # of single shapes, and again of interactions


class TermSearch:
    """This adds terms to a regression in rounds, while their score tests pass a `hurdle`.

    New terms are shapes of one input, or a shape times part of a strong term, as in Friedman's (1991) adaptive splines.
    The table holds the values of the basis's shapes at the model's rows, rows by shapes.
    """

    def __init__(self, model: PenalisedRegression, basis: Features, table: NDArray[np.float32]) -> None:
        self.model = model
        self.basis = basis
        self.table = table
        self.squares = table * table
        kinds = [shape if shape.form == "state" else shape[:2] for shape in basis.shapes]  # knots make no new kind
        self.starts = [n for n, kind in enumerate(kinds) if n == 0 or kind != kinds[n - 1]] + [len(kinds)]
        self.taken = set(basis.plain[0])
        self.orders: dict[int, Codes] = {}

    def run(self, rounds: int) -> None:
        model = self.model
        examples = self.model.examples
        for _ in range(rounds if self.basis.shapes else 0):
            means = examples.means(model.scores(model.design))
            self.residuals = examples.mass * (examples.response - means)
            self.curvature = examples.curvature(means)
            variance_of = self._admitted(self._shortlist())
            if not variance_of:
                return
            self.taken |= variance_of.keys()
            model.extend([[term] for term in variance_of], list(variance_of.values()))

    def _shortlist(self) -> list[Term]:
        """Scan every shape, times each of a few parents, for those that go with the residuals."""
        model = self.model
        basis = self.basis
        strength = model.strength()
        strong = [model.terms[k] for k in np.argsort(-strength, kind="stable") if strength[k] > 4]
        parts = [part for term in strong for size in (1, 2) for part in combinations(term, size)]
        lines = basis.lines if len(basis.lines) <= FEW else basis.causes[:FEW]
        parents = list(dict.fromkeys([(), *zip(lines), *parts]))[:PARENTS]
        design = design_of(parents, model.columns)
        slopes = (design * self.residuals).astype(np.float32) @ self.table
        spreads = (design**2 * self.curvature).astype(np.float32) @ self.squares
        promise = slopes.astype(float) ** 2 / (spreads + 1e-30)
        best = np.maximum.reduceat(promise, self.starts[:-1], axis=1)
        places = np.argsort(-best[0], kind="stable")[:SHORTLIST].tolist()
        places += (best.shape[1] + np.argsort(-best[1:].ravel(), kind="stable")[:SHORTLIST]).tolist()
        terms = [term for term in strong[:10] if len(term) == 1]  # A strong term may earn a penalty of its own.
        for place in places:
            k, kind = divmod(place, best.shape[1])
            start, end = self.starts[kind : kind + 2]
            shape = basis.shapes[start + promise[k, start:end].argmax()]
            if shape.form == "step" and best[k, kind] > (9 if k else 2) * model.noise:
                shape = self._best_step(shape.column, design[k])
            terms.append(tuple(sorted((*parents[k], shape))))
        return [t for t in dict.fromkeys(terms) if t not in self.taken and len({s.column for s in t}) == len(t)]

    def _best_step(self, column: int, parent: Array) -> TermShape:
        """Try every place between the column's values, as a tree does."""
        if column not in self.orders:
            self.orders[column] = np.argsort(self.model.columns[column])
        order = self.orders[column]
        values = self.model.columns[column][order]
        sums = np.cumsum((parent * self.residuals)[order])
        sizes = np.cumsum((parent**2 * self.curvature)[order])
        shares = sizes / (sizes[-1] + 1e-300)
        gains = (sums - shares * sums[-1]) ** 2 / (shares * (1 - shares) + 0.02)
        best = int((gains[:-1] * (np.diff(values) > 0)).argmax())
        return TermShape(column, "step", float(values[best : best + 2].mean()), 2 * (1 - (best + 1) / len(values)))

    def _admitted(self, terms: list[Term]) -> dict[Term, float]:
        """Test the terms, the best first and each given those before it. Return those that pass, with their variances.

        The statistic is U^2 / Var(U), for the score U = sum w x (y - fitted) of a term x, given the model.
        A test's variance is the greater of the model's and the sandwich's, so that a few outliers cannot pass it.
        """
        model = self.model
        values = design_of(terms, model.columns)
        weighted = values * self.curvature
        cross = weighted @ model.design.T
        own = weighted @ values.T
        explained = cross @ model.inverse
        gram = own - explained @ cross.T
        slope = values @ self.residuals - explained @ (
            model.design @ self.residuals - model.penalty * model.coefficients
        )
        values -= explained @ model.design
        design_effects = design_effects_of(model.examples, values)
        values *= values
        sandwich = values @ (self.residuals**2 / model.examples.counts) / (values @ self.curvature + 1e-300)
        noise = np.maximum(model.noise, sandwich) * design_effects
        hurdles = np.array([hurdle(term, len(model.examples.sizes)) for term in terms])
        variance_of: dict[Term, float] = {}
        for _ in range(min(MOST_NEW, len(terms))):
            spread = np.where(gram.diagonal() > 1e-6 * own.diagonal() + 1e-30, gram.diagonal(), np.inf)
            margin = slope**2 / (spread * noise) - hurdles
            best = int(margin.argmax())
            if margin[best] <= 0:
                break
            variance = variance_of[terms[best]] = min((slope[best] / spread[best]) ** 2, 25 * model.unit)
            share = gram[best] / (spread[best] + model.noise * design_effects[best] / variance)
            slope = slope - share * slope[best]
            gram = gram - np.outer(share, gram[best])
            hurdles[best] = np.inf
        return variance_of


def hurdle(term: Term, inputs: int) -> float:
    """Return the chi-square to beat, which grows with the log of the number of such terms."""
    nonlinear = sum(shape.form not in ("line", "state") for shape in term)
    return float(3 + (1 + len(term)) * np.log(inputs) + 2 * nonlinear)
