"""Find where the graph implies Pearl's instrumental inequality (UAI 1995).

If z is linked to y only through x, then for each x the sum over y of the largest P(x, y | z) is at most 1. It says
something only where x and y share hidden causes, since z and y are otherwise independent given x.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.separation import Cut
from causalq.graph.walks import Nodes, around
from causalq.limits import Effort, ExhaustedError

_EFFORT = 400_000  # nodes visited: a few tenths of a second


class Instrumental(NamedTuple):
    instrument: str
    treatment: str
    target: str
    given: Nodes


def instrumental_inequalities(graph: Graph, among: Nodes | None = None) -> list[Instrumental]:
    """List the inequalities whose treatment is `among` some variables. The search is bounded, and may miss some."""
    inequalities = []
    effort = Effort(_EFFORT)
    with suppress(ExhaustedError):
        for treatment in graph.random:
            if graph.spouses[treatment] and (among is None or treatment in among):
                for inequality in _with_treatment(graph, treatment, effort):
                    inequalities.append(inequality)
    return inequalities


def _with_treatment(graph: Graph, treatment: str, effort: Effort) -> Iterator[Instrumental]:
    one = frozenset((treatment,))
    district = graph.district_of[treatment]
    below = graph.descendants(one)
    cut = Cut(graph, out_of=one)
    candidates = graph.sort((district | around(district, graph.parents)) - below)
    effort.spend(len(below) + len(candidates))
    for target in graph.sort(below & district - one):
        targets = frozenset((target,))
        walk = len(graph.ancestors(targets))
        for instrument in candidates:
            effort.spend(3 * walk)
            instruments = frozenset((instrument,))
            given = cut.minimal_separator(targets, instruments, below, graph.fixed - instruments)
            if given is None:
                continue
            given |= graph.fixed - instruments
            if not Cut(graph).separated(targets, instruments, given | one):
                yield Instrumental(instrument, treatment, target, given)
