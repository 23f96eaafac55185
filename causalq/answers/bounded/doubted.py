"""Bound an effect when some share of the units use an arrow that the graph lacks."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from causalq import progress
from causalq.answers.bounded.effect import bounds_analysis, bounds_of
from causalq.bounding.assumptions import parse_doubt
from causalq.bounding.consistency import NoBoundsError
from causalq.errors import InputError
from causalq.identify.hedge import find_hedge
from causalq.model.causal_model import CausalModel
from causalq.model.query import nodes_of
from causalq.pipeline.request import Request
from causalq.results.bounds import Bound, Bounds, DoubtedBound

_SHARES = (0.0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0)
_NEAR = 2e-4  # of the units; the share at which bounds first hold 0 is found to within this


def doubted_bounds(model: CausalModel, request: Request, text: str, share: float | None) -> Bounds:
    """With no `share`, the result is that for any share, with the curve over it."""
    doubt = parse_doubt(model, text)
    if share is not None and not 0 <= share <= 1:
        raise InputError(f"the share is {share:g}; it must lie from 0 to 1, such as 0.1")
    if request.witness is not None:
        raise InputError("there is no witness for a doubted arrow; leave out --witness")
    wider = model.changed(full_graph=model.full_graph.with_edges([(doubt.cause, doubt.effect)]))
    if find_hedge(wider.graph, nodes_of(request.query)) is None:  # a model's own numbers obey both graphs
        bounds = bounds_of(bounds_analysis(model if request.study is None else wider, request))[0]
        note = f"the effect is identifiable even with {doubt}, so these numbers allow it in any share of the units"
        return replace(bounds, doubt=str(doubt), share=share, notes=(*bounds.notes, note))
    analysis = bounds_analysis(wider, request)

    def at(share: float) -> Bounds:
        bounds = bounds_of(analysis._replace(request=request._replace(doubt=doubt._replace(share=share))))[0]
        return replace(bounds, doubt=str(doubt))

    return _with_curve(at) if share is None else replace(at(share), share=share)


def _with_curve(at: Callable[[float], Bounds]) -> Bounds:
    widest = at(1.0)
    _one_difference(widest)

    @cache
    def point(share: float) -> DoubtedBound:
        progress.report("Bounding", share)
        try:
            with progress.silence():
                row = _one_difference(at(share))
        except NoBoundsError:  # the numbers need a larger share
            return DoubtedBound(share, None, None, None, None)
        return DoubtedBound(share, row.lower, row.upper, row.low, row.high)

    def first_holding_zero(ends: Callable[[DoubtedBound], tuple[float | None, float | None]]) -> float | None:
        def holds(share: float) -> bool:
            lower, upper = ends(point(share))
            return lower is not None and upper is not None and lower <= 0 <= upper

        if (above := next(filter(holds, _SHARES), None)) is None:
            return None
        below = max((share for share in _SHARES if share < above), default=0.0)
        while above - below > _NEAR:
            middle = (below + above) / 2
            below, above = (below, middle) if holds(middle) else (middle, above)
        return round(above, 4)

    zero_at = first_holding_zero(lambda each: (each.lower, each.upper))
    limits_zero_at = first_holding_zero(lambda each: (each.low, each.high))
    return replace(widest, curve=tuple(map(point, _SHARES)), zero_at=zero_at, limits_zero_at=limits_zero_at)


def _one_difference(bounds: Bounds) -> Bound:
    """Of two values of the target, the second is taken."""
    rows = bounds.mean_differences or bounds.contrasts
    if len(rows) == 1 or (len(rows) == 2 and rows[0].target != rows[1].target):
        return rows[-1]
    raise InputError(
        f"a curve over the share is for one difference, and this query has {len(rows)}; give one --share, or hold the "
        "outcome and the conditioning variables at one value each, and the treatment at two, as in --target y=1 --do "
        "x=1 --reference 0"
    )
