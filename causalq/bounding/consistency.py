"""Refuse numbers that no hidden causes could produce, unless sampling error explains them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from causalq.bounding.assumptions import Monotone
from causalq.bounding.kernels import Kernels
from causalq.bounding.margins import draws_for, margin
from causalq.bounding.programs.outcomes import Outcomes
from causalq.bounding.programs.program import Detail, Program
from causalq.bounding.programs.strata import ROUNDING, StratifiedProgram
from causalq.engine.sources import MissingTableError
from causalq.errors import InputError, LimitError
from causalq.graph.walks import NOBODY, Nodes
from causalq.identify.constraints import may_imply_inequalities
from causalq.identify.inequalities import instrumental_inequalities
from causalq.limits import Effort, ExhaustedError
from causalq.words import listing

_LEVEL = 0.998  # two-sided, so a true graph is refused in at most 1 sample in 1,000
_SLIGHT = 1e-6  # of probability; a model's numbers may miss by this much, from rounding or from a fit
_CHECKING_SECONDS = 3.0  # by the solver's tariff, for a district that the bounds do not come from
_MOST_CHECKED = 12  # of those districts, besides the ones with an assumption


class Breach(NamedTuple):
    """A breach is an assumption or an inequality that the numbers break. Its `words` follow "the sample breaks"."""

    assumptions: tuple[str, ...]  # none, if it is the graph
    words: str
    is_refuted: bool


class NoBoundsError(InputError):
    """The input is well formed, but bounds do not apply to it; or it contradicts them, by this `breach`."""

    def __init__(self, message: str, breach: Breach | None = None) -> None:
        super().__init__(message)
        self.breach = breach


def consistent_strata(
    kernels: Kernels, pieces: Sequence[Nodes], assumptions: Sequence[Monotone], detail: Detail, effort: Effort
) -> tuple[StratifiedProgram, Breach | None]:
    """Return the program with its numbers, and what the sample breaks through sampling error, if anything."""

    def under(some: Sequence[Monotone]) -> StratifiedProgram:
        program = Program(Outcomes(kernels.model, NOBODY.union(*pieces), some, kernels.doubt), pieces, detail)
        return StratifiedProgram(program, kernels, effort)

    strata = under(assumptions)
    if not _is_broken(strata):
        return strata, None
    fails = _is_refuted if _is_refuted(strata) else _is_broken
    own = strata.program.outcomes.assumptions
    if not own or fails(under(())):
        culprits = []
    else:
        culprits = [assumption for assumption in own if len(own) > 1 and fails(under([assumption]))]
        culprits = culprits or own
    breach = Breach(tuple(map(str, culprits)), _what_is_broken(strata, culprits), is_refuted=fails is _is_refuted)
    if breach.is_refuted:
        raise NoBoundsError(_refusal(strata, culprits), breach)
    return strata, breach


def _is_broken(strata: StratifiedProgram) -> bool:
    return bool(strata.misses.max() > (ROUNDING if strata.kernels.are_estimated else _SLIGHT))


def _is_refuted(strata: StratifiedProgram) -> bool:
    kernels = strata.kernels
    if not _is_broken(strata) or not kernels.are_estimated:
        return _is_broken(strata)
    distance, sensitivity = strata.distance(draws_for(strata.count * strata.program.columns.count))
    allowance = margin(kernels, sensitivity)
    return distance > allowance.bias + kernels.critical_value(_LEVEL) * allowance.se


def _what_is_broken(strata: StratifiedProgram, culprits: Sequence[Monotone]) -> str:
    if culprits:
        names = listing(f"'{assumption}'" for assumption in culprits)
        return f"the assumption {names}" if len(culprits) == 1 else f"the assumptions {names}"
    graph = strata.kernels.model.graph
    nodes = strata.observed.nodes
    return f"an inequality that the graph implies for {listing(graph.sort(nodes))}"


def _refusal(strata: StratifiedProgram, culprits: Sequence[Monotone]) -> str:
    model = strata.kernels.model
    what = _what_is_broken(strata, culprits)
    if strata.kernels.are_estimated:
        fault = f"the data contradict {what}, by more than sampling error can explain"
    else:
        fault = (
            f"{model.place}the model's numbers contradict {what}, by {strata.misses.max():.2g}, so no hidden causes "
            "could produce them. If they are fitted, give the data instead, which may differ by sampling error"
        )
    if not culprits and (doubt := strata.program.outcomes.doubt) is not None and doubt.share < 1:
        return f"{fault}, if only {doubt.share:.1%} of the units use {doubt}. Leave out --share, to see the larger ones"
    if culprits:
        first = culprits[0]
        orders = [f"{name} ({listing(model.states[name], 5, 'then')})" for name in (first.effect, first.cause)]
        return f"{fault}. Check the order of the categories: {listing(orders)}"
    for inequality in instrumental_inequalities(model.graph, strata.observed.nodes):
        return (
            f"{fault}. The instrumental inequality is of this kind: {inequality.instrument} may act on "
            f"{inequality.target} other than through {inequality.treatment}, or share a hidden cause with it"
        )
    return f"{fault}. An edge is missing there"


def check_others(
    kernels: Kernels, districts: Sequence[Nodes], assumptions: Sequence[Monotone]
) -> tuple[list[Breach], list[Monotone]]:
    """Test the districts that the bounds do not come from. Return their breaches, and the assumptions left untested."""
    graph = kernels.model.graph
    assumed = [district for district in districts if any(each.effect in district for each in assumptions)]
    joint = [district for district in reversed(districts) if len(district) > 1 and district not in assumed]
    doubtful = [nodes for nodes in joint[:_MOST_CHECKED] if may_imply_inequalities(graph.given_parents(nodes))]
    broken = []
    untested = [each for each in assumptions if graph.district_of[each.effect] in assumed]
    shared_effort = Effort(_CHECKING_SECONDS)
    for district in [*assumed, *doubtful]:
        effort = Effort(_CHECKING_SECONDS) if district in assumed else shared_effort
        with suppress(ExhaustedError, LimitError, MissingTableError):
            _, breach = consistent_strata(kernels, [district], assumptions, "independences", effort)
            untested = [each for each in untested if each.effect not in district]
            if breach is not None:
                broken.append(breach)
    return broken, untested
