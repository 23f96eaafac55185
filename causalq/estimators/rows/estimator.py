"""The one estimator for frequencies, regression and the doubly robust method, by tables or by a chain.

It averages the back end's terms by the formulas of `rows.terms`, and has the weights and the sandwich.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cache, partial

import numpy as np

from causalq import progress
from causalq.data.study import Sample, Study
from causalq.data.tally import Codes, Mask
from causalq.engine.threads import blas_threads_for
from causalq.estimators.estimand import Estimand, probabilities_among
from causalq.estimators.estimator import EmptyStrata, Estimator, TargetFit, Weights
from causalq.estimators.nuisance.conditional import Conditional, FitInfluence, WhichFit
from causalq.estimators.nuisance.frequencies import Frequencies
from causalq.estimators.nuisance.pooled import Pooled
from causalq.estimators.rows.back_end import BackEnd, Gradients, Run, Terms
from causalq.estimators.rows.terms import NOTHING, Asked, in_range
from causalq.inference.influence import ErrorBlocks, Influence, sandwich
from causalq.model.open_rows import uneven_rows
from causalq.model.points import value_of
from causalq.model.regression import pooling_of
from causalq.model.table import Array, Table
from causalq.planning.width import Width

_AGREE = 1e-7  # of a quantity's range: two fits that differ by less differ by rounding
_LEAST_FREEDOM = 3.0  # with fewer, Student's t has no variance, and an interval says nothing
_EXAMPLES = 16  # of empty strata, for a note

_Reading = tuple[Terms, Asked, Codes]  # with the numbers of those quantities
_Parts = Callable[[Codes], list[FitInfluence]]  # gives the parts of the influence on some quantities, which add up


class RowEstimator(Estimator):
    def __init__(self, back_end: BackEnd, study: Study) -> None:
        self._planned = self.back_end = back_end
        self._nuisances = back_end.nuisances
        self.model = back_end.model
        self.question = back_end.within.question
        self.fitted = back_end.within.fitted
        self.needs = back_end.needs._replace(also=[*back_end.needs.also, *back_end.for_the_tilt])
        self.seed = (study.seed or 0) if back_end.is_corrected else None

    def fit(self, sample: Sample, reusing: Estimator | None = None) -> None:
        super().fit(sample)
        shared = reusing._nuisances if isinstance(reusing, RowEstimator) else None
        self._nuisances = self._nuisances.on(sample.rows, sample.model.states, shared)
        self.back_end = copy(self._planned)
        self.back_end.model = sample.model
        self.back_end.fit(sample, self._nuisances)

    def __getstate__(self) -> dict[str, object]:
        """Leave the fits out of a copy, which is made to be fitted again."""
        return vars(self) | {"back_end": self._planned}

    @property
    def regressions(self) -> tuple[str, ...]:
        of_the_tilt = None if self.back_end.tilt is None else self.back_end.scores().formula
        formulas = [of_the_tilt, *(formula for formula, _ in self.back_end.formulas())]
        return tuple(dict.fromkeys(str(formula) for formula in formulas if formula is not None))

    @property
    def learner(self) -> str | None:
        return self._nuisances.learner_used if self.back_end.is_corrected else None

    def check_cost(self, estimand: Estimand) -> None:
        self.back_end.check_cost(estimand)

    def elimination(self) -> tuple[tuple[str, ...], Width] | None:
        return self.back_end.elimination()

    # The estimates

    def values(self, estimand: Estimand) -> Array:
        values = self._by_quantity(estimand, partial(self._settled, estimand))
        if self.back_end.tilt is None or not estimand.question.query.given:
            return values
        has_units = [
            self._is_in_the_population(cell | dict(estimand.question.query.at)) for cell in map(dict, estimand.cells())
        ]
        return np.where(np.array(has_units)[estimand.place_of], values, np.nan)

    @property
    def has_scores(self) -> bool:
        """Say whether the question has one propensity score, and its covariates were read."""
        pillow = self.back_end.treatment_pillow
        return pillow is not None and self.sample.rows.columns.keys() >= set(pillow.names)

    @property
    def rows_in_the_population(self) -> Codes:
        rows = self.back_end.population.rows
        return rows if self.back_end.tilt is None else rows[self.back_end.tilt.weights > 0]

    def _is_in_the_population(self, cell: Mapping[str, str]) -> bool:
        """Say whether trimming has left any unit of a subgroup, and some on each side of a numeric value."""
        columns = self.sample.rows.columns
        rows = self.rows_in_the_population
        names = self.back_end.within.baseline.intersection(self.question.query.given)
        for name in names - self.model.numeric:
            rows = rows[columns[name][rows] == self.model.state_index(name, cell[name])]
        sides = (columns[name][rows] - value_of(name, cell[name]) for name in names & self.model.numeric)
        return bool(len(rows)) and all((each <= 0).any() and (each >= 0).any() for each in sides)

    def values_at(self, estimand: Estimand, variant: WhichFit) -> Array:
        """Return the quantities at one fit, even where the data leave them open."""
        scores = _scores(estimand)
        return self._by_quantity(estimand, lambda run: self._probabilities(estimand, run, variant) @ scores.T)

    def _by_quantity(self, estimand: Estimand, of_run: Callable[[Run], Array]) -> Array:
        grid = np.zeros((len(estimand.asked_conditions), estimand.kinds))
        runs = self.back_end.runs(estimand)
        for done, run in enumerate(runs):
            with progress.part(done, len(runs)):
                grid[run.places] = of_run(run)
        return np.asarray(grid[estimand.place_of, estimand.kind_of])

    def _probabilities(self, estimand: Estimand, run: Run, variant: WhichFit, clipped: bool = True) -> Array:
        """Return places by outcomes. A numeric outcome has the weights of its two anchors."""
        terms = run.terms(variant)
        probabilities = terms.average.at(run.cells, run.points)[:, : estimand.outcomes]
        if estimand.outcomes == 2 and len(run.points) > 1:  # A curve's rounding must not move their sum from 1.
            probabilities[:, 0] = 1 - probabilities[:, 1]
        if not terms.is_defined:
            return np.full(probabilities.shape, np.nan)
        return in_range(probabilities) if clipped and terms.clips else probabilities

    def _settled(self, estimand: Estimand, run: Run) -> Array:
        """Return places by kinds, with NaN where two equally good fits differ, or a correction has no units."""
        scores = _scores(estimand)
        best = self._probabilities(estimand, run, "best")
        second = self._probabilities(estimand, run, "second")
        ranges = np.where(np.arange(estimand.kinds) < len(estimand.outcome_of_kind), 1.0, np.ptp(scores, axis=1))
        rounding = _AGREE * ranges * np.maximum(np.abs(best).max(1, keepdims=True), 1)
        agree = np.abs((best - second) @ (scores - scores[:, :1]).T) <= rounding
        return np.asarray(np.where(agree & ~self._lacks_units(run)[:, None], best @ scores.T, np.nan))

    def _lacks_units(self, run: Run) -> Mask:
        if not self.back_end.is_corrected:
            return np.zeros(len(run.cells), bool)
        (terms,) = run.terms("best").pieces()
        return terms.lack_units(run.cells, run.points)

    def lacks_units(self, estimand: Estimand) -> bool:
        """Say whether some regime has no units to correct it."""
        return any(self._lacks_units(run).any() for run in self.back_end.runs(estimand))

    def lacks_a_condition(self, estimand: Estimand) -> bool:
        return bool(np.isnan(self.values_at(estimand, "best")).any())

    def empty_strata(self, estimands: Sequence[Estimand]) -> list[EmptyStrata] | None:
        if self._nuisances.default != "frequencies":
            return None
        strata = []
        for estimand in (estimand for estimand in estimands if np.isnan(self.values(estimand)).any()):
            ((terms, asked, _),) = self._readings([estimand], "second")
            for fit, gradient in terms.gradients(asked).of_fits.items():
                assert isinstance(fit, Frequencies)
                units, empty = fit.gaps(gradient)
                if cells := np.argwhere(empty.values)[:_EXAMPLES].tolist():
                    examples = [fit.states_in(dict(zip(empty.axes, cell, strict=True))) for cell in cells]
                    strata.append(EmptyStrata.of(units, empty, estimand.question.query.do, examples))
        return strata

    def overshoots(self, estimand: Estimand) -> bool:
        """Say whether the corrections took a probability below 0, by over half of an effective unit."""
        for run in self.back_end.runs(estimand):
            if self.back_end.is_corrected and run.terms("best").clips:
                below = (-self._probabilities(estimand, run, "best", clipped=False)).clip(0).sum(1)
                if (below * self._weights_of(run).effective > 0.5).any():
                    return True
        return False

    def joint_tables(self, estimand: Estimand) -> tuple[Table, Table]:
        (run,) = self.back_end.runs(estimand)
        cells = np.arange(estimand.conditions)
        lacks = self._lacks_units(run._replace(cells=cells, points=np.ones((1, len(cells)))))
        best = run.terms("best").average
        second = run.terms("second").average
        others = uneven_rows(estimand.conditions, estimand.outcomes, seed=0)
        joints = [
            best.reported[..., 0] * best.gram[:, 0],
            np.where(lacks[:, None], others, second.reported[..., 0]) * second.gram[:, 0],
        ]
        one, other = (Table.of(estimand.axes, estimand.shape, joint) for joint in joints)
        return one, other

    # The weights

    def weights(self, estimands: Sequence[Estimand]) -> Weights | None:
        if not self.back_end.is_corrected:
            return None
        parts: list[Weights] = []
        places: list[Codes] = []
        for estimand in estimands:
            start = sum(map(len, places))
            for run in self.back_end.runs(estimand):
                parts.append(self._weights_of(run))
                places.append(start + run.places)
        return Weights.gathered(parts, np.argsort(np.concatenate(places)), self.back_end.covariates())

    def _weights_of(self, run: Run) -> Weights:
        """Return, for each place, the weights of the correction in which the fewest units count."""
        population = self.back_end.population
        units = self.sample.rows
        counts = population.counts_in(units)
        sampling = units.weights[population.rows]
        (terms,) = run.terms("best").pieces()
        local = np.asarray(~self._lacks_units(run)[:, None], float)  # how much a row bears on each place
        if terms.basis is not None:
            local = local * run.terms("best").average.kernel(terms, run.cells, run.points)
        of_rows, of_flows = np.zeros((2, len(run.cells), len(counts)))
        fewest = np.full(len(run.cells), np.inf)
        capped, unsupported = np.zeros((2, len(run.cells)))
        for key in terms.corrections if terms.in_overlap is None else terms.in_overlap:
            correction = terms.corrections[key]
            weights = local * correction.weights[run.cells]
            flows = local * correction.flows[run.cells]
            flow = flows @ terms.target_weights
            squares = (weights * sampling) ** 2 @ counts
            matters = (flow > NOTHING) & (squares > 0)
            effective = (weights * sampling @ counts) ** 2 / squares.clip(1e-300)  # Kish's: (sum w)^2 / sum(w^2)
            thinner = matters & (effective < fewest)
            fewest[thinner] = effective[thinner]
            of_rows[thinner] = weights[thinner]
            of_flows[thinner] = flows[thinner]
            capped = np.maximum(capped, ((local != 0) & (correction.capped[run.cells] > 0)) @ counts)
            beyond = (local * correction.unsupported[run.cells]) @ terms.target_weights
            unsupported = np.maximum(unsupported, beyond / np.where(matters, flow, np.inf))
        fewest[np.isinf(fewest)] = 0
        return Weights(population.rows, counts, of_rows, of_flows, fewest, capped, unsupported.clip(max=1))

    # The standard errors

    def freedom(self, estimands: Sequence[Estimand]) -> Array | float:
        """With learned weights w, a variance has Satterthwaite's sum(w^2)^2 / sum(w^4) degrees of freedom."""
        if self.learner in (None, "linear"):
            return np.inf
        freedom = []
        for estimand in estimands:
            weights = self.weights([estimand])
            assert weights is not None
            squares = (weights.of_rows * self.sample.rows.weights[weights.rows]) ** 2
            fourths = squares**2 @ weights.counts
            own = np.divide(
                (squares @ weights.counts) ** 2, fourths, out=np.full(len(fourths), np.inf), where=fourths > 0
            )
            freedom.append(own[estimand.place_of])
        return np.concatenate(freedom).clip(_LEAST_FREEDOM)

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        count = sum(estimand.count for estimand in estimands)
        omits_fits = self.back_end.omits_fit_errors(estimands)

        def blocks(variant: WhichFit) -> ErrorBlocks:
            parts = cache(lambda: self._parts(list(self._readings(estimands, variant)), variant, omits_fits))
            return lambda some: self._sandwich(parts()(some), len(some))

        if self.back_end.is_corrected:
            values = np.concatenate([self.values_at(estimand, "best") for estimand in estimands])
            weights = ((self.weights([estimand]), estimand.place_of) for estimand in estimands)
            effective = np.concatenate([own.effective[places] for own, places in weights if own is not None])
            return _with_half_units(blocks("smoothed"), values, effective, probabilities_among(estimands))
        influence = Influence(count, blocks("smoothed"))
        influence.centre = np.concatenate([self.values_at(estimand, "smoothed") for estimand in estimands])
        if self.back_end.reports_smoothing:
            influence.unsmoothed = Influence(count, blocks("best"))
        return influence

    def influence_of_rows(self, estimands: Sequence[Estimand]) -> Array:
        """Return quantities by rows: the influence function, for a unit of weight 1."""
        parts = self._parts(list(self._readings(estimands, "smoothed")), "smoothed")
        every = np.arange(sum(estimand.count for estimand in estimands))
        return np.asarray(np.sum([part.of_rows(slice(None)) for part in parts(every)], axis=0))

    def _sandwich(self, parts: Sequence[FitInfluence], count: int) -> Iterator[Array]:
        def of_rows(rows: slice) -> Array:
            return sum((part.of_rows(rows) for part in parts[1:]), parts[0].of_rows(rows))

        return sandwich(self.sample, of_rows, count, [part.of_empty_cells for part in parts])

    def _readings(self, estimands: Sequence[Estimand], variant: WhichFit) -> Iterator[_Reading]:
        start = 0
        for estimand in estimands:
            for run in self.back_end.runs(estimand):
                own = np.flatnonzero(np.isin(estimand.place_of, run.places))
                at = np.searchsorted(run.places, estimand.place_of[own])
                terms = run.terms(variant)
                scores = _centred_scores(estimand, terms)
                yield terms, Asked(run.cells[at], estimand.kind_of[own], run.points[:, at], scores), start + own
            start += estimand.count

    def _parts(self, readings: Sequence[_Reading], variant: WhichFit, omits_fits: bool = False) -> _Parts:
        """The influence has a part for the rows' own terms, and one for each fit: (d psi / d theta) IF(theta)."""
        population = self.back_end.population
        count = sum(len(numbers) for _, _, numbers in readings)
        of_terms = np.zeros((count, len(population.rows)))
        by_fit: dict[Conditional, list[tuple[Codes, Array]]] = {}
        for terms, asked, numbers in readings:
            with blas_threads_for(count):
                of_fits, of_sums = Gradients({}) if omits_fits else terms.gradients(asked)
            shared: dict[Conditional, Array] = {}
            for fit, gradient in of_fits.items():
                shared[fit.shared] = shared.get(fit.shared, 0) + gradient
            for fit, gradient in shared.items():
                by_fit.setdefault(fit, []).append((numbers, gradient))
            for piece in terms.pieces():
                of_terms[numbers, piece.rows] = terms.average.influence(piece, asked) / population.weights.sum()
            if terms.average.is_clipped:
                of_terms[numbers] -= (of_terms[numbers] @ population.target_weights)[:, None]
            if of_sums is not None:
                of_terms[numbers] += of_sums

        gradients: dict[Conditional, Array] = {}
        of_empty_cells = [np.zeros((count, 0))]
        for fit, own in by_fit.items():
            numbers, gradient = map(np.concatenate, zip(*own, strict=True))
            if self.back_end.fits_by_term and not isinstance(fit, Pooled):
                through_it = fit.influence(gradient, variant)
                of_terms[numbers] += through_it.of_rows(slice(None))
                of_empty_cells.append(_spread(through_it.of_empty_cells, numbers, count))
            else:
                gradients[fit] = _spread(gradient, numbers, count)
        of_rows = self._by_row(of_terms)
        of_cells = np.hstack(of_empty_cells)
        return lambda some: [
            FitInfluence(partial(of_rows, some), of_cells[some]),
            *(fit.influence(gradient[some], variant) for fit, gradient in gradients.items()),
        ]

    def _by_row(self, of_terms: Array) -> Callable[[Codes, slice], Array]:
        """Turn the influence of the terms into that of the sample's rows."""
        population = self.back_end.population
        if (term_of := population.term_of_row) is not None:
            return lambda some, rows: of_terms[np.ix_(some, term_of[rows])] * (term_of[rows] >= 0)
        count = len(self.sample.rows)
        of_rows = np.array([np.bincount(population.rows, each * population.shares, count) for each in of_terms], float)
        return lambda some, rows: of_rows[some, rows]

    def along_curve(self, estimand: Estimand, run: Run) -> tuple[Array, Array]:
        """Return the values and their variances, as kinds by points, at the many points of a run with one cell."""
        values = self._settled(estimand, run).T
        terms = run.terms("smoothed")
        width = len(run.points)
        variances = []
        for scores in _centred_scores(estimand, terms):
            coefficients = Asked(np.zeros(width, np.int64), np.zeros(width, np.int64), np.eye(width), scores[None])
            parts = self._parts([(terms, coefficients, np.arange(width))], "smoothed")(np.arange(width))
            covariance = sum((block @ block.T for block in self._sandwich(parts, width)), np.zeros((width, width)))
            variances.append((covariance @ run.points * run.points).sum(0))
        return values, np.array(variances)

    def target_fit(self, estimands: Sequence[Estimand]) -> TargetFit | None:
        is_pooled = pooling_of(self.model.regressions, self.question.query.target[0]) is not None
        if is_pooled or not self.back_end.has_target_fit:  # A bound on one wave's bias would miss that of the others.
            return None
        fits = [(terms.target_fit(asked), numbers) for terms, asked, numbers in self._readings(estimands, "smoothed")]
        order = np.argsort(np.concatenate([numbers for _, numbers in fits]))
        return fits[-1][0]._replace(slopes=np.concatenate([fit.slopes for fit, _ in fits])[order])


def _scores(estimand: Estimand) -> Array:
    return estimand.scores_of_kinds(np.arange(estimand.kinds))


def _centred_scores(estimand: Estimand, terms: Terms) -> Array:
    """Score any further outcome of the terms as 0. To take off the first score changes no derivative."""
    scores = np.pad(_scores(estimand), ((0, 0), (0, terms.average.coefficients.shape[1] - estimand.outcomes)))
    return np.asarray(scores - scores[:, :1])


def _spread(values: Array, numbers: Codes, count: int) -> Array:
    """Give zeros to all the quantities but some."""
    whole = np.zeros((count, values.shape[1]))
    whole[numbers] = values
    return whole


def _with_half_units(blocks: ErrorBlocks, values: Array, effective: Array, is_probability: Mask) -> Influence:
    """An outcome that under half of one `effective` unit has shows no variance, so it gets that of half a unit."""
    one_unit = 1 / np.maximum(effective, 1.0)
    is_rare = is_probability & (np.minimum(values, 1 - values) < one_unit / 2) & (effective > 0)
    of_half_a_unit = is_rare * one_unit * np.sqrt(0.5)

    def all_blocks(some: Codes) -> Iterator[Array]:
        yield from blocks(some)
        yield of_half_a_unit[some, None] * (some[:, None] == some[is_rare[some]])

    influence = Influence(len(values), all_blocks)
    places = np.flatnonzero(is_probability)
    margin = is_rare * one_unit / 2  # and never under half an event, of the size that the variance implies
    margin[places] = np.fmax(margin[places], np.sqrt(influence.covariance(places, places) / 2)).clip(max=0.5)
    influence.centre = np.where(is_probability, np.clip(values, margin, 1 - margin), values)
    return influence
