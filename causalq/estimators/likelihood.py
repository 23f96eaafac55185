"""Estimate by maximum likelihood in the graph as drawn, with errors by the delta method through the engine."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from causalq.data.study import Needs, Sample, Study
from causalq.data.tally import Codes, Mask
from causalq.estimators.estimand import Estimand, Linearised, joined_gradients
from causalq.estimators.estimator import EmptyStrata, Estimator
from causalq.estimators.methods import may_be_numeric
from causalq.fitting.district import DistrictFit, Gradients, Variant
from causalq.fitting.fitted import convergence_notes, fit_district, fit_districts, layouts_of, with_both_fits
from causalq.fitting.layout import Layout
from causalq.graph.intrinsic import Intrinsic
from causalq.graph.walks import Nodes
from causalq.inference.influence import Influence, batches, sandwich
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import require_states
from causalq.model.table import Array, Table
from causalq.notes import Note, noted
from causalq.questions.question import Question

_EXAMPLES = 16  # undefined rows of each batch whose cause is looked for
_BATCH_CELLS = 2**22  # quantities times cells, in one pass back: 32 MB of derivatives


class DistrictFits:
    """This gives a sample's maximum-likelihood kernels, and fits a district when one of them is first needed."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.by_district: dict[Nodes, DistrictFit] = {}

    def fit_of(self, nodes: Nodes) -> DistrictFit:
        model = self.sample.model
        district = model.graph.district_of[next(iter(nodes))]
        if district not in self.by_district:
            whole = Layout(model.graph, district, model.sizes)
            self.sample.rows.require_complete(whole.axes)
            self.by_district[district] = fit_district(whole, self.sample.counts(whole.axes))
        return self.by_district[district]

    def kernel(self, nodes: Nodes, variant: Variant) -> Table:
        return self.fit_of(nodes).kernel(nodes, variant)

    def grouped(self, gradients: Gradients) -> Mapping[DistrictFit, Gradients]:
        by_fit: dict[DistrictFit, dict[Nodes, Array]] = {}
        for nodes, slopes in gradients.items():
            by_fit.setdefault(self.fit_of(nodes), {})[nodes] = slopes
        return by_fit

    def error_blocks(self, gradients: Gradients, count: int, variant: Variant) -> Iterator[Array]:
        """Yield the errors of `count` quantities: by the expected information of a simple sample, or a sandwich."""
        if self.sample.is_simple:
            return (fit.errors(slopes, variant) for fit, slopes in self.grouped(gradients).items())
        influences = []
        cells = []
        of_empty_cells = []
        for fit, slopes in self.grouped(gradients).items():
            influence = fit.influence(slopes, variant)
            influences.append(
                np.column_stack([influence, np.zeros(count)])
            )  # the last is for the rows with missing values
            cells.append(self.sample.rows.cells(fit.whole.axes, fit.whole.sizes))
            if variant == "smoothed":
                of_empty_cells.append(influence[:, fit.counts == 0] * np.sqrt(fit.smoothed_counts[fit.counts == 0]))

        def of_rows(rows: slice) -> Array:
            return np.asarray(sum(part[:, cell[rows]] for part, cell in zip(influences, cells, strict=True)))

        return sandwich(self.sample, of_rows, count, of_empty_cells)


class Likelihood(Estimator):
    """This estimator fits only the districts that hold the question's kernels, and needs only their counts."""

    def __init__(self, model: CausalModel, question: Question, study: Study) -> None:
        super().__init__(model, question, study)
        graph = model.graph
        if numeric := model.numeric & self.needs.names:
            is_easy = numeric <= may_be_numeric(model, question, "regression")
            hint = " (--method regression takes it as it is)" if is_easy else ""
            require_states(model, numeric, f"table to fit{hint}")
        self._districts = list(dict.fromkeys(graph.district_of[node] for node in graph.sort(question.nodes)))
        self.needs = Needs([layout.axes for layout in layouts_of(model, self._districts)], as_counts=True)

    def fit(self, sample: Sample, reusing: Estimator | None = None) -> None:
        super().fit(sample)
        self._fits = DistrictFits(sample)
        layouts = layouts_of(self.model, self._districts)
        self._fits.by_district.update(fit_districts(layouts, lambda layout: sample.counts(layout.axes)))

    def fitted_model(self) -> CausalModel:
        return with_both_fits(self.model, self._fits.by_district, self.question.kernels)

    def check_cost(self, estimand: Estimand) -> None:
        estimand.check_gradients()

    def _at(self, estimand: Estimand, variant: Variant) -> Linearised:
        return Linearised(estimand, partial(self._fits.kernel, variant=variant))

    def values(self, estimand: Estimand) -> Array:
        linearised = self._at(estimand, "probe")
        values = linearised.readout.values.copy()
        for rows, _, _ in self._undefined(estimand, linearised):
            values[rows] = np.nan
        return values

    def _undefined(self, estimand: Estimand, linearised: Linearised) -> Iterator[tuple[Codes, DistrictFit, Array]]:
        """Yield the quantities that change along a flat direction of a fit, with that fit and their slopes."""
        if not any(fit.flat_directions for fit in self._fits.by_district.values()):
            return
        for rows in batches(estimand.count, _batch_size(estimand)):
            for fit, gradients in self._fits.grouped(linearised.gradients(rows)).items():
                if fit.flat_directions and (drifts := fit.drift(gradients)).any():
                    yield rows[drifts.any(1)], fit, drifts[drifts.any(1)]

    def influence(self, estimands: Sequence[Estimand]) -> Influence:
        @cache
        def parts(variant: Variant) -> list[Linearised]:
            return [self._at(estimand, variant) for estimand in estimands]

        def blocks(variant: Variant, some: Codes) -> Iterator[Array]:
            return self._fits.error_blocks(joined_gradients(parts(variant), some), len(some), variant)

        count = sum(estimand.count for estimand in estimands)
        batch = _batch_size(estimands[0])
        influence = Influence(count, partial(blocks, "smoothed"), batch)
        influence.centre = np.concatenate([part.readout.values for part in parts("smoothed")])
        if any(fit.has_empty_cells for fit in self._fits.by_district.values()):
            influence.unsmoothed = Influence(count, partial(blocks, "probe"), batch)
        return influence

    def own_notes(self, estimands: Sequence[Estimand]) -> list[Note]:
        return noted("convergence", convergence_notes(self.model, self._fits.by_district))

    def empty_strata(self, estimands: Sequence[Estimand]) -> list[EmptyStrata]:
        examples: dict[DistrictFit, list[dict[str, int]]] = {}
        empty: dict[DistrictFit, Mask] = {}
        for estimand in estimands:
            for _, fit, drifts in self._undefined(estimand, self._at(estimand, "probe")):
                examples.setdefault(fit, []).extend(fit.unseen(drift) for drift in drifts[:_EXAMPLES])
                empty[fit] = fit.cells_moved_by(drifts) | empty.get(fit, False)
        strata = []
        for fit, cells in empty.items():
            whole = fit.whole
            within = Intrinsic.of(whole.graph, whole.nodes).head.union(estimands[0].question.query.do)
            strata.append(
                EmptyStrata.of(whole.table(fit.counts), whole.table(cells.astype(float)), within, examples[fit])
            )
        return strata


def _batch_size(estimand: Estimand) -> int:
    """Return how many quantities have gradients that fit in 32 MB."""
    return max(int(_BATCH_CELLS / estimand.size), 1)
