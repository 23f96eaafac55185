"""Evaluate a curve over time: the same question at each of its times, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from causalq import progress
from causalq.answers.pipeline.analysis import Analysis
from causalq.answers.pipeline.evaluation import Evaluation, evaluate
from causalq.answers.pipeline.regimes import Regimes
from causalq.answers.pipeline.time.model_curves import curve_of, in_one_pass
from causalq.estimators.influence import SideBySide
from causalq.estimators.quantities import Errors, RegimeOutcomes
from causalq.model.frozen import FrozenMap
from causalq.model.query import Query, time_axis
from causalq.results.sheet import time_in

Entry = TypeVar("Entry")


def evaluated(analysis: Analysis, regimes: Regimes) -> Evaluation:
    """Evaluate any analysis. In a curve, the time is the last of the conditions."""
    request, more = analysis.request, dict[str, Any]()
    if not request.shown.times and not analysis.model.waves.ends:
        return evaluate(analysis, regimes)
    from causalq.answers.pipeline.time.horizons import follow_up_of, horizons_of, seeded, within_reason

    if request.shown.times and analysis.sample is None and (exact := in_one_pass(analysis, regimes)) is not None:
        return exact
    analysis, notes = seeded(analysis)
    if analysis.sample is not None:
        more, thin = follow_up_of(analysis, regimes)
        notes += thin
    if not request.shown.times:
        return evaluate(analysis, regimes)._replace(follow_up=more, more_notes=notes)
    by_time, earlier = list[list[Evaluation]](), None
    for done, parts in enumerate(horizons_of(analysis)):
        by_time.append([])
        for part in parts:
            if part.estimator is not None and earlier is not None:
                part.estimator.share(earlier)
            with progress.part(done, len(analysis.request.shown.times)):
                evaluation = evaluate(part, regimes)
            by_time[-1].append(within_reason(analysis, evaluation, request.shown.times[done]))
            earlier = part.estimator
    last, (chances, means) = by_time[-1][0], _side_by_side(analysis, regimes, by_time)
    if any(np.isnan(each.runs.values).any() for parts in by_time[:-1] for each in parts):
        notes.append("a row is undefined where the data say nothing of its regime at that time")
    return last._replace(chances=chances, means=means, last=last, more_notes=notes, follow_up=more)


def _side_by_side(
    analysis: Analysis, regimes: Regimes, by_time: Sequence[Sequence[Evaluation]]
) -> tuple[RegimeOutcomes | None, RegimeOutcomes | None]:
    runs = [each.runs for parts in by_time for each in parts]
    starts, errors = np.cumsum([0, *(len(run.values) for run in runs)]), None
    if own := [run.errors for run in runs if run.errors is not None]:
        influence = SideBySide([each.influence for each in own], [run.values for run in runs])
        replicates = [each.replicates for each in own if each.replicates is not None]
        critical_values = np.concatenate([each.critical_values for each in own])
        errors = Errors(influence, own[0].level, critical_values, np.concatenate(replicates) if replicates else None)
        if most := [each.most for each in own if each.most is not None]:
            errors = errors._replace(most=np.concatenate(most))
    values, start_of = np.concatenate([run.values for run in runs]), dict(zip(map(id, runs), starts, strict=False))

    def joined(of_chances: bool) -> RegimeOutcomes | None:
        places = []
        for parts in by_time:
            outcomes = [(each.chances if of_chances else each.means, start_of[id(each.runs)]) for each in parts]
            if not (own := [each.places + start for each, start in outcomes if each is not None]):
                return None
            places.append(np.concatenate(own, axis=-1))
        return curve_of(analysis, regimes, np.stack(places, axis=2), values, errors, of_chances)

    return joined(of_chances=True), joined(of_chances=False)


def with_time(query: Query, entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """Move the time of each entry of a result from among its conditions to a field of its own."""
    if not query.times:
        return tuple(entries)
    axis = time_axis(query)

    def moved(entry: Any) -> Any:
        names = (field.name for field in fields(entry) if field.name in ("given", "reference_given"))
        cells = {name: FrozenMap({v: at for v, at in getattr(entry, name).items() if v != axis}) for name in names}
        return replace(entry, **cells, time=time_in(entry.given[axis]))

    return tuple(map(moved, entries))
