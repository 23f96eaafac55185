"""Draw completed copies of a sample, by Gibbs sampling.

A sweep takes each incomplete variable v in turn, and draws its missing values from

    p(v | all else)  in proportion to  p(v | its inputs) * product over the later variables w of p(w | their inputs).

Candidates come from the first factor, and one of them, or the present value, is chosen by the second. Each regression
is fitted to the completed data with the random weights of a Bayesian bootstrap (Rubin, Annals of Statistics 9, 1981),
so that the copies differ by the uncertainty of its coefficients too.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil, log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from causalq import limits, progress
from causalq.data.study import Copies, Sample
from causalq.data.tally import Codes
from causalq.data.units import Units, gathered
from causalq.engine.threads import blas_threads_for
from causalq.errors import LimitError
from causalq.imputation.models import Categories, CoxModel, Distribution, Drawable, Numbers, Predictors
from causalq.imputation.plan import Scheme, time_columns
from causalq.model.causal_model import CausalModel
from causalq.model.numeric import ANCHORS
from causalq.model.table import Array
from causalq.words import amount

_CANDIDATES = 15
_PIECE = 2**13  # rows at a time
_LEFT = 0.1  # of the correlation between one copy and the next
_SLOWEST = 0.9  # of the correlation from one sweep to the next, which is about the share of missing information
_MOST_STATES = 6  # of a covariate whose shares in a row's cluster help to impute it
# With up to such a share of the units incomplete, there are at least so many copies. A few could hide a large variance.
_COPIES = ((0.01, 2), (0.05, 3), (0.5, 5), (0.75, 10), (np.inf, 20))

Fill = Mapping[str, NDArray[Any]]  # the values of each variable's gaps


class Drawn(Copies):
    """Copies are drawn as they are asked for, always in the same order, and only their imputed values are kept."""

    def __init__(self, sample: Sample, plan: Scheme, seed: int, count: int | None) -> None:
        units = sample.rows
        is_incomplete = np.any(list(plan.gaps.values()), axis=0)
        self.imputed = {name: float(units.counts @ rows) for name, rows in plan.gaps.items()}
        self.complete_cases = replace(units, counts=units.counts * ~is_incomplete)
        self.is_fixed = count is not None
        self.count = count or next(
            n for most, n in _COPIES if units.counts @ is_incomplete <= most * units.counts.sum()
        )
        self._units, origins = _one_by_one(units, is_incomplete)
        names = sorted({*plan.covariates, *plan.inputs, *time_columns(sample.model)} & units.columns.keys())
        keys = [self._units.weights, self._units.counts, *(self._units.columns[name] for name in names)]
        order = np.lexsort(keys)  # so that the order of the file's rows does not matter
        in_order = self._units.only(order)
        clusters = None if self._units.clusters is None else self._units.clusters[order]
        in_order = replace(in_order, columns={name: in_order.columns[name] for name in names})
        gaps = {name: np.flatnonzero(rows[origins][order]) for name, rows in plan.gaps.items()}
        self._gaps = {name: order[rows] for name, rows in gaps.items()}
        self._fills: list[Fill] = []
        self._sampler: _Sampler | None = _Sampler(sample.model, plan, in_order, clusters, gaps, seed)

    def __getstate__(self) -> dict[str, object]:
        """A worker gets only the copies that have been drawn."""
        return vars(self) | {"_sampler": None}

    def prepare(self, count: int) -> None:
        for done in range(start := len(self._fills), count):
            assert self._sampler is not None
            with progress.part(done - start, count - start), blas_threads_for(1):
                self._fills.append(self._sampler.next_fill())

    def units(self, number: int) -> Units:
        self.prepare(number + 1)
        units = self._units
        columns = dict(units.columns)
        for name, values in self._fills[number].items():
            columns[name] = columns[name].copy()
            columns[name][self._gaps[name]] = values
        if any(map(units.is_numeric, columns)) or np.ptp(units.weights) > 0:
            return replace(units, columns=columns, as_read=units.as_read or units.columns)  # each has the same folds
        sizes = {name: int(column.max()) + 1 for name, column in columns.items()}
        return gathered(columns, sizes, units.counts, None, units.clusters, units.design)


def _one_by_one(units: Units, is_incomplete: NDArray[np.bool_]) -> tuple[Units, Codes]:
    """Give each incomplete unit of a counted row a row of its own. Return the row that each new one came from, too."""
    repeats = np.where(is_incomplete, np.ceil(units.counts), 1)
    if repeats.sum() > max(limits.HELD_ROWS / 10, len(units)):
        raise LimitError(
            f"{amount(repeats.sum())} counted units are too many to impute one by one; use --method hidden-causes, "
            "which takes missing values by EM, or --missing available"
        )
    origins = np.repeat(np.arange(len(units)), repeats.astype(np.int64))
    clusters = None if units.clusters is None else units.clusters[origins]
    design = None if units.design is None else units.design._replace(of_rows=units.design.of_rows[origins])
    as_read = None if units.as_read is None else {name: own[origins] for name, own in units.as_read.items()}
    counts = (units.counts / repeats)[origins]
    return replace(units.only(origins), counts=counts, clusters=clusters, design=design, as_read=as_read), origins


class _Sampler:
    def __init__(
        self,
        model: CausalModel,
        plan: Scheme,
        units: Units,
        clusters: Codes | None,
        gaps: Mapping[str, Codes],
        seed: int,
    ) -> None:
        self._generator = np.random.default_rng([seed, 1])
        self._clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]
        self._gaps = gaps
        self._columns = {name: column.copy() for name, column in units.columns.items()}
        self._units = replace(units, columns=self._columns)
        self._has_begun = False
        shares = (
            units.counts[rows].sum() / (units.counts[rows].sum() + units.counts @ units.complete([name]))
            for name, rows in gaps.items()
        )
        self._sweeps = ceil(log(_LEFT) / log(min(1.2 * max(shares) + 0.05, _SLOWEST)))
        self._own: dict[str, Drawable] = {}
        self._later: list[Distribution] = []
        self._plan_regressions(model, plan)
        for name, rows in gaps.items():
            self._columns[name][rows] = self._generator.choice(units.columns[name][units.complete([name])], len(rows))

    def _plan_regressions(self, model: CausalModel, plan: Scheme) -> None:
        units = self._units
        for name in plan.inputs:
            inputs = plan.inputs[name]
            if name not in self._gaps and self._gaps.keys().isdisjoint(inputs):
                continue
            varying = [each for each in inputs if each in self._gaps or each in plan.conditions]
            products = [(x, each) for x in inputs if x in plan.treatments for each in varying if each != x]
            own = model.regressions.get(name)
            setting = self._setting(model, name, inputs)._replace(products=products, treatments=plan.treatments)
            setting = setting._replace(formula=() if own is None else own.plain_terms)
            if name in model.event_times:
                kinds = (
                    CoxModel(name, setting, kind, model.event_times[name].times) for kind in range(model.sizes[name])
                )
                self._later += (each for each in kinds if each.is_common(units))
            elif name in self._gaps or len(np.unique(units.columns[name][units.complete([name])])) > 1:
                self._later.append(self._drawable(model, name, setting))
        for name in (name for name in plan.covariates if name in self._gaps):
            others = [each for each in plan.covariates if each != name]
            self._own[name] = self._drawable(model, name, self._setting(model, name, others))
        self._own |= {each.name: each for each in self._later if isinstance(each, Drawable) and each.name in self._gaps}

    def _setting(self, model: CausalModel, name: str, inputs: Sequence[str]) -> Predictors:
        """Add to some inputs what the design says of a row: its weight, its entry, and the others in its cluster."""
        more: dict[str, NDArray[Any]] = {}
        if np.ptp(self._units.weights) > 0:
            more["\0log weight"] = np.log(self._units.weights.clip(1e-6))
        for entry in (each.entry for each in model.event_times.values() if name not in model.event_times):
            if entry in self._columns:  # the units are those who lived to enter
                more["\0entry"] = np.nan_to_num(self._columns[entry], nan=np.nanmean(self._columns[entry]))
        if name in self._gaps:
            more |= dict(self._in_the_cluster(name, model.sizes[name]))
        self._columns |= more
        inputs = [*inputs, *more]
        return Predictors(
            inputs, {each: ANCHORS if self._units.is_numeric(each) else model.sizes[each] for each in inputs}
        )

    def _in_the_cluster(self, name: str, states: int) -> Iterator[tuple[str, NDArray[Any]]]:
        """Yield the mean of what the others in a row's cluster have recorded, less the mean of all."""
        units = self._units
        if (clusters := self._clusters) is None or (states > _MOST_STATES and not units.is_numeric(name)):
            return
        column = units.columns[name]
        counts = units.counts * units.complete([name])
        for number, values in enumerate(
            [column] if units.is_numeric(name) else column == np.arange(1, states)[:, None]
        ):
            centred = np.where(counts > 0, values - np.average(values[counts > 0], weights=counts[counts > 0]), 0.0)
            sums = np.bincount(clusters, counts * centred)[clusters] - counts.clip(max=1) * centred
            yield f"\0{name} {number}", sums / (np.bincount(clusters, counts)[clusters] - counts.clip(max=1) + 0.1)

    def _drawable(self, model: CausalModel, name: str, setting: Predictors) -> Drawable:
        if self._units.is_numeric(name):
            return Numbers(name, setting, self._columns[name][self._units.complete([name])])
        return Categories(name, setting, max(model.sizes[name], 2))

    def next_fill(self) -> Fill:
        """The chain first runs in. Terms are chosen twice then, the second time on fair imputations."""
        sweeps = self._sweeps if self._has_begun else 2 * self._sweeps + 3
        for number in range(sweeps):
            progress.report("Imputing", number / sweeps)
            self._sweep(chooses=not self._has_begun and number in (0, self._sweeps + 1))
        self._has_begun = True
        return {name: self._columns[name][rows] for name, rows in self._gaps.items()}

    def _sweep(self, chooses: bool) -> None:
        units = self._units
        if not chooses:  # the tests of terms take the data as they are
            if self._clusters is None:
                factors = self._generator.gamma(units.counts) / units.counts.clip(1e-300)
            else:
                factors = self._generator.exponential(size=self._clusters.max() + 1)[self._clusters]
            units = replace(units, weights=units.weights * factors.clip(1e-9))
        for each in self._later:
            each.fit(units, chooses)
        for name, rows in self._gaps.items():
            if self._own[name] not in self._later:
                self._own[name].fit(units, chooses)
            for start in range(0, len(rows), _PIECE):
                self._redraw(name, rows[start : start + _PIECE])

    def _redraw(self, name: str, rows: Codes) -> None:
        own = self._own[name]
        columns = self._columns
        later = [each for each in self._later if name in each.inputs]
        drawn = own.draw({v: columns[v][rows] for v in own.inputs}, len(rows), _CANDIDATES, self._generator)
        candidates = np.vstack([drawn, columns[name][rows]])
        # With Gumbel noise added to the log weights, the greatest is a draw by the weights.
        scores: Array = np.asarray(self._generator.gumbel(size=candidates.shape))
        for each in later:
            names = [*each.own, *each.inputs]
            at_rows = Units({v: columns[v][rows] for v in names}, np.ones(len(rows)), np.ones(len(rows)), None)
            if len(known := np.flatnonzero(at_rows.complete(names))):
                tried = {v: np.tile(column[known], len(candidates)) for v, column in at_rows.columns.items()}
                tried[name] = candidates[:, known].ravel()
                with np.errstate(all="ignore"):
                    logs = each.log_likelihood(tried, len(tried[name]))
                scores[:, known] += np.nan_to_num(logs, nan=-1e9, neginf=-1e9).reshape(len(candidates), -1)
        columns[name][rows] = candidates[scores.argmax(0), np.arange(len(rows))]
