"""The weights for a numeric treatment.

A dose that is held at one value has no density to divide by. Its weight is 1 + g' r, where r has splines in the dose
less their means given the covariates, and the like for the dose times each covariate. g is such that the weighted
rows have the regime's mean of r. So the correction removes any error of the regression that is a curve in the dose,
plus any function of the covariates, plus a slope in the dose that is linear in them. Shifts and caps are weighted
likewise. This is a Riesz regression (Chernozhukov, Newey and Singh, Econometrica 90, 2022), on the curve that
`nuisance.smoothing` chose.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from causalq.data.tally import Mask
from causalq.estimators.chain.fits import StepFit, StepFits
from causalq.estimators.chain.trace import Trace, Traced, over_rows
from causalq.estimators.nuisance.design import Spline, knots_for
from causalq.model.regression import Term
from causalq.model.table import BATCH, ROW, Array, Table

_MOST_MODIFIERS = 12  # columns of covariates, by which the dose's slope may differ
_FREEDOM_IN_THE_MEAN = 6
_FREEDOM_BY_INDEX = 4  # of the curve by which units with a high expected dose may differ from those with a low one


class DoseRatio:
    """The factor 1 + g' r for each row's weight w. `doses` has the parts w_d of that weight, each with its dose d.

    In each subgroup, g = sum(w r r')^-1 sum(w_d r(d) - w r), where the sums have the rows' sampling weights.
    """

    def __init__(
        self,
        fitter: StepFits,
        name: str,
        given: Sequence[str],
        terms: Sequence[Term] | None,
        conditions: Sequence[str],
        is_known: Mask,
        doses: Sequence[tuple[Traced, Array]],
    ) -> None:
        units = fitter.units
        self._spline = curve = fitter.curve(name)
        knots = curve.points
        self._received = received = fitter.filled[name]
        self._doses = doses
        self._solved: list[tuple[Mask, Array, Array]] = []  # each subgroup's rows, its inverse, and g
        is_as_received = np.all([(flow.of_rows == 0) | (dose == received) for flow, dose in doses], axis=0)
        self.ratio = np.asarray(is_as_received, float)
        if len(knots) == 1:
            return
        self._of_line = (knots[1:] - knots[0]) / received.std()  # the splines' shares in the dose itself
        self._fits: list[StepFit] = []
        self._by_index = np.zeros((0, len(knots) - 1)), np.zeros(len(received))
        if curve.is_refined and terms is None and fitter.learns:
            self._expected, index = _projected(fitter, name, given, is_known)
            broad = fitter.smooth_curve(name, _FREEDOM_BY_INDEX).at(knots)
            self._by_index = broad[:, 1:] - broad[:, :1], index
        else:
            self._fits = [
                fitter.fit(name, each, given, terms) for each in np.where(is_known, curve.at(received), np.nan)
            ]
            self._expected = np.array([fit.at({})[1] for fit in self._fits])
        modifiers = np.array([self._of_line @ self._expected, *_modifiers(fitter, given, conditions)])
        modifiers -= modifiers.mean(1, keepdims=True)
        spreads = modifiers.std(1)
        self._modifiers = modifiers[spreads > 1e-9] / spreads[spreads > 1e-9, None]
        self._per_expected_dose = 1 / spreads[0] if spreads[0] > 1e-9 else 0.0  # the first modifier's derivative

        own = self._features(received)
        self._weight = weight = np.sum([flow.of_rows for flow, _ in doses], axis=0)
        wanted = sum(flow.of_rows * self._features(dose) for flow, dose in doses) - weight * own
        subgroups, _ = units.strata([each for each in conditions if not units.is_numeric(each)], fitter.sizes)
        for rows in (subgroups == number for number in range(subgroups.max() + 1)):
            if len(np.unique(received[rows & is_known])) != 1:  # or else its units say nothing of another dose
                gram = (own[:, rows] * (weight * units.mass)[rows]) @ own[:, rows].T
                inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
                g = inverse @ (wanted[:, rows] @ units.mass[rows])
                self.ratio[rows] = 1 + g @ own[:, rows]
                self._solved.append((rows, inverse, g))

    def _features(self, doses: Array) -> Array:
        """Return r, as features by rows."""
        left = self._spline.at(doses) - self._expected
        of_broad, index = self._by_index
        return np.vstack([left, self._modifiers * (self._of_line @ left), index * (of_broad @ left)])

    def traced(self, trace: Trace) -> Traced:
        def back(adjoint: Table) -> None:
            for_ratio = trace.by_rows(adjoint)
            for_mass, for_flows, for_expected = map(
                np.array, zip(*(self._back(each, trace.mass) for each in for_ratio), strict=True)
            )
            trace.of_mass += for_mass
            for number, (flow, _) in enumerate(self._doses):
                flow.add(over_rows(for_flows[:, number], (BATCH, ROW)))
            for number, fit in enumerate(self._fits):
                fit.pass_back(trace, for_expected[:, number], 1, {})

        return trace.traced(over_rows(self.ratio), back if self._solved else None)

    def _back(self, for_ratio: Array, mass: Array) -> tuple[Array, Array, Array]:
        """Return one quantity's derivatives for the rows' masses, for each w_d, and for the splines' means."""
        own = self._features(self._received)
        g, pulled = np.zeros((2, *own.shape))  # each row has those of its subgroup
        for rows, inverse, own_g in self._solved:
            g[:, rows] = own_g[:, None]
            pulled[:, rows] = (inverse @ (own[:, rows] @ for_ratio[rows]))[:, None]  # the derivative for sum(w_d r(d))
        at_own = (pulled * own).sum(0)
        gains = np.array([(pulled * self._features(dose)).sum(0) - at_own * self.ratio for _, dose in self._doses])
        for_mass = np.sum([flow.of_rows * gain for (flow, _), gain in zip(self._doses, gains, strict=True)], axis=0)
        weighted = mass * self._weight
        for_own = g * (for_ratio - weighted * at_own) - pulled * weighted * self.ratio
        for_expected = self._for_expected(for_own, self._received)
        for flow, dose in self._doses:
            for_expected += self._for_expected(pulled * mass * flow.of_rows, dose)
        return for_mass, gains * mass, for_expected

    def _for_expected(self, for_features: Array, doses: Array) -> Array:
        for_left, for_products, _ = np.split(for_features, np.cumsum([len(self._expected), len(self._modifiers)]))
        for_line = -(for_products * self._modifiers).sum(0)
        if self._per_expected_dose:
            for_line += (
                for_products[0] * (self._of_line @ (self._spline.at(doses) - self._expected)) * self._per_expected_dose
            )
        return np.asarray(self._of_line[:, None] * for_line - for_left)


def _projected(fitter: StepFits, name: str, given: Sequence[str], is_known: Mask) -> tuple[Array, Array]:
    """Return the means of a fine curve's columns given the covariates, and an index of the dose that those predict.

    To learn each fine column would add noise. So the learner predicts only the dose's rank, its distance from the
    middle, and whether it has each common value. The columns are regressed on those, and on the covariates.
    """
    units = fitter.units
    curve = fitter.curve(name)
    received = fitter.filled[name]
    ranks = np.searchsorted(np.sort(received), received) / len(received)  # which no long tail can sway
    broad = [ranks, np.abs(ranks - 0.5), *(received == curve.common[:, None])]
    learned = [fitter.fit(name, np.where(is_known, each, np.nan), given).at({})[1] for each in broad]
    knots = knots_for(learned[0], units.mass, _FREEDOM_IN_THE_MEAN)
    columns = np.vstack([np.ones(len(units)), *learned, Spline(knots).at(learned[0]), *_modifiers(fitter, given, ())])
    weighted = columns * units.mass * is_known
    coefficients = np.linalg.lstsq(weighted @ columns.T, weighted @ curve.at(received).T, rcond=1e-10)[0]
    return coefficients.T @ columns, (learned[0] - learned[0].mean()) / (learned[0].std() or 1.0)


def _modifiers(fitter: StepFits, given: Sequence[str], conditions: Sequence[str]) -> Iterator[Array]:
    """Yield the columns of the covariates; or, if those are many, of the conditions."""
    are_few = sum(fitter.sizes[name] - 1 for name in given) <= _MOST_MODIFIERS
    for name in given if are_few else conditions:
        column = fitter.filled[name]
        if fitter.units.is_numeric(name):
            yield column / (column.std() or 1.0)
        else:
            yield from np.asarray(column == np.arange(1, fitter.sizes[name])[:, None], float)
