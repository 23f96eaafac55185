"""Maximum likelihood in the graph as drawn, with errors by the delta method, taken back through the engine."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np

from causalq import progress
from causalq.data.options import DataOptions
from causalq.data.subsample import Subsample
from causalq.data.tally import Codes, Tally
from causalq.diagnostics.premises import premise_notes, variables_to_test
from causalq.estimators.estimand import Estimand, Readout
from causalq.estimators.estimator import Errors, Estimator
from causalq.fitting.district import DistrictFit, Gradients, Variant
from causalq.fitting.fitted import Fits, convergence_notes, fit_districts, fit_tallies, tallies_for, with_both_fits
from causalq.fitting.likelihood import axes_of
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.causal_model import CausalModel
from causalq.model.notation import setting_text
from causalq.model.query import nodes_of
from causalq.model.table import BATCH, Array, Table
from causalq.questions.question import Question
from causalq.words import listing

_PIECE = 2**22  # rows times cells, in one pass back: 32 MB of derivatives
_EXAMPLES = 16  # undefined rows of each piece whose cause is looked for


class Likelihood(Estimator):
    """Only the districts that hold the question's kernels are fitted."""

    def __init__(self, model: CausalModel, question: Question, data: DataOptions, resamples: bool) -> None:
        graph, query = model.graph, question.query
        self._kernels = question.kernels
        tallies = tallies_for(model, dict.fromkeys(graph.district_of[node] for node in question.graph.random))
        self._joint = Tally(graph.sort({name for tally in tallies.values() for name in tally.names}))
        filled = [*tallies.values(), self._joint] if resamples else list(tallies.values())
        fitted = NOBODY.union(*tallies)
        subsample = Subsample(variables_to_test(graph, fitted, nodes_of(query)))
        undeclared = [v for v in query.do + query.given if v not in model.declared]
        from causalq.data.reader import count_into  # after the refusal of a hopeless district, since it loads polars

        self.model, self.units, self.notes = count_into(filled, data, model, undeclared, query.target, subsample)
        self.notes += premise_notes(graph, fitted, nodes_of(query), subsample)
        self._fits = fit_tallies(self.model, tallies)
        self.notes += convergence_notes(self.model, self._fits)

    @property
    def smooths(self) -> bool:
        return any(fit.has_empty_cells for fit in self._fits.values())

    def fitted_model(self) -> CausalModel:
        return with_both_fits(self.model, self._fits, self._kernels)

    def resampled(self, generator: np.random.Generator) -> Estimator:
        joint, total = self._joint, self._joint.counts.sum()
        counts = generator.multinomial(max(round(total), 1), joint.counts / total).astype(float)
        other = copy(self)
        kernels = [fit.whole for fit in self._fits.values()]
        other._fits = fit_districts(kernels, lambda kernel: joint.table(kernel.axes, self.model.sizes, counts))
        return other

    def values(self, estimand: Estimand) -> Array:
        linearised = _Linearised(estimand, self._fits, "probe")
        values = linearised.readout.values.copy()
        for rows, _, _ in linearised.undefined_rows():
            values[rows] = np.nan
        return values

    def why_undefined(self, estimand: Estimand) -> list[str]:
        model, found = self.model, {}
        for _, fit, drifts in _Linearised(estimand, self._fits, "probe").undefined_rows():
            for drift in drifts[:_EXAMPLES]:
                cell = fit.unseen(drift)
                found[setting_text((v, model.states[v][cell[v]]) for v in model.graph.sort(cell))] = True
        if not found:
            return []
        configurations = listing((f"({text})" for text in found), 6, "or")
        return [f"no unit in the data has {configurations}, so the rows that depend on that have no estimate"]

    def errors(self, estimand: Estimand, partners: Codes | None, smoothed: bool = True) -> Errors:
        variant: Variant = "smoothed" if smoothed else "probe"
        linearised = _Linearised(estimand, self._fits, variant)
        variance, covariance = np.zeros((2, estimand.rows))
        for rows in linearised.pieces():
            both = rows if partners is None else np.concatenate([rows, partners[rows]])
            for fit, gradients in linearised.gradients(both):
                errors = fit.errors(gradients, variant)
                own, partnered = errors[: len(rows)], errors[-len(rows) :]
                variance[rows] += np.square(own).sum(1)
                covariance[rows] += (own * partnered).sum(1)
        return Errors(np.nan_to_num(linearised.readout.values, nan=0.5), variance, covariance)


class _Linearised:
    """An estimand and its derivatives, at one variant of the fits."""

    def __init__(self, estimand: Estimand, fits: Fits, variant: Variant) -> None:
        self._estimand, self._fits = estimand, fits
        self._tape = estimand.run(lambda nodes: self._fit_of(nodes).kernel(nodes, variant))
        self.readout = Readout(estimand, self._tape.joint)

    def _fit_of(self, nodes: Nodes) -> DistrictFit:
        return self._fits[self._estimand.model.graph.district_of[next(iter(nodes))]]

    def pieces(self) -> Iterator[Codes]:
        count, step = self._estimand.rows, max(int(_PIECE / self._estimand.size), 1)
        for start in range(0, count, step):
            progress.report("Working out the errors", start / count)
            yield np.arange(start, min(start + step, count))

    def gradients(self, rows: Codes) -> Iterator[tuple[DistrictFit, Gradients]]:
        """For each fitted district, the derivatives of some rows for the kernels that the plan takes from it."""
        by_fit: dict[DistrictFit, dict[Nodes, Array]] = {}
        for nodes, adjoint in self._tape.gradients(self.readout.derivatives(rows)).items():
            by_fit.setdefault(self._fit_of(nodes), {})[nodes] = self._over_all_cells(nodes, adjoint, len(rows))
        return iter(by_fit.items())

    def _over_all_cells(self, nodes: Nodes, adjoint: Table, rows: int) -> Array:
        """Rows by cells, laid out as the fit lays out this kernel; zero where a treatment is at another state."""
        model = self._estimand.model
        axes, seen = axes_of(model.graph, nodes), self._estimand.question.sees(nodes, model)
        full = np.zeros([rows, *(model.sizes[v] for v in axes)])
        free = [v for v in axes if v not in seen]
        full[(slice(None), *[seen.get(v, slice(None)) for v in axes])] = adjoint.aligned([BATCH, *free])
        return full.reshape(rows, -1)

    def undefined_rows(self) -> Iterator[tuple[Codes, DistrictFit, Array]]:
        """Rows that change along a flat direction of a district's likelihood, with that district and their drift."""
        if not any(fit.flat_directions for fit in self._fits.values()):
            return
        for rows in self.pieces():
            for fit, gradients in self.gradients(rows):
                if fit.flat_directions:
                    drifts = fit.drift(gradients)
                    undefined = drifts.any(1)
                    yield rows[undefined], fit, drifts[undefined]
