"""Find what each fitted variable is conditional on, and refuse what the graph does not allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from causalq.errors import InputError
from causalq.estimators.conditionals.conditional import Pillow
from causalq.estimators.plug_in.baseline import Stratified
from causalq.graph.walks import around
from causalq.model.causal_model import CausalModel
from causalq.model.measurements import how_to_cut
from causalq.model.regression import Regression, main_effects, term_text
from causalq.words import listing, shown


def check_regressions(model: CausalModel) -> None:
    """Refuse what no query would allow, also in a regression that this one does not use."""
    graph = model.graph
    for node, regression in model.regressions.items():
        if node in graph.district_of and model.latent.isdisjoint(regression.variables):
            district = graph.district_of[node]
            allowed = (district | around(district, graph.parents)) - graph.descendants((node,))
            _refuse_others(model, regression, graph.sort(allowed), "it")


def _refuse_others(model: CausalModel, regression: Regression, allowed: tuple[str, ...], subject: str) -> None:
    if barred := model.full_graph.sort(regression.variables.difference(allowed)):
        raise InputError(
            f"{regression.place()}the graph does not allow {listing(map(shown, barred))} in the regression of "
            f"{regression.target}; {subject} may use {listing(allowed, 40) if allowed else 'no variable'}"
        )


def regression_for(model: CausalModel, stratified: Stratified, node: str) -> Regression:
    """Return the model's own regression for a variable, or else the main effects of all that it depends on."""
    allowed = stratified.whole.sort(stratified.pillow(node))
    regression = model.regressions.get(node, main_effects(node, allowed))
    _refuse_others(model, regression, allowed, "for this query it")
    for factor in (factor for term in regression.terms for factor in term):
        name, text = factor.name, term_text((factor,))
        if name in model.numeric and factor.function == "C":
            raise InputError(
                f"{regression.place()}{name} is numeric, so it has no states for {text}; list its values as its "
                f"states under 'variables', or {how_to_cut(name)}"
            )
        if name not in model.numeric and (factor.power > 1 or factor.function in ("log", "spline")):
            raise InputError(
                f"{regression.place()}{name} has states, so {text} has no meaning; "
                f"take that term out, or, for a baseline covariate, write '{name}: numeric' under 'variables'"
            )
    if node in model.numeric:
        return replace(regression, link=model.scales[node].link)
    return replace(regression, link="logit") if node in model.event_times else regression


def omission_notes(regression: Regression, inputs: Sequence[str]) -> list[str]:
    left_out = [name for name in inputs if name not in regression.variables]
    if not left_out:
        return []
    return [
        f"the regression of {regression.target} leaves out {listing(left_out)}, so the estimate assumes no such "
        "dependence, though the graph allows one"
    ]


def pillow_of(stratified: Stratified, node: str, regression: Regression | None) -> Pillow:
    names = stratified.pillow(node) if regression is None else regression.variables
    graph = stratified.whole
    return Pillow(node, graph.sort(names & stratified.baseline), graph.sort(names - stratified.baseline))


class NeedsNestingError(InputError):
    """A numeric variable stands where a table would need its states."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"{listing(names)} would need states")
        self.names = names


def check_numeric(model: CausalModel, stratified: Stratified, pillows: list[Pillow]) -> None:
    """Refuse a numeric variable unless it is a baseline covariate, or a target on which nothing else here depends."""
    parents = {name for pillow in pillows for name in pillow.parents}
    modelled = {pillow.node for pillow in pillows}.difference(stratified.question.query.target)
    if names := model.graph.sort(model.numeric.intersection(parents | modelled)):
        raise NeedsNestingError(names)
