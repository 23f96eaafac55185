"""Check the identifiability of a question that spans two worlds, in which a treatment has different states.

A variable that is needed in both, and that the treatment affects, has no kernel. Nor has a district in which some
members see one state and some the other, since their hidden causes tie the worlds together (Shpitser and Pearl,
UAI 2009; Shpitser, Cognitive Science 37, 2013).
"""

from collections.abc import Iterable
from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes
from causalq.identify.hedge import NotIdentifiableError


class Sight(NamedTuple):
    """The `first` variables see a treatment at the state that is set, and the `second` see it at the other."""

    first: Nodes
    second: Nodes


def require_no_conflict(product: Graph, sights: Iterable[Sight]) -> None:
    """Raise NotIdentifiableError if a variable, or else a district, must see both states of a treatment."""
    for first, second in sights:
        if first & second:
            raise NotIdentifiableError(None, product.sort(first & second))
        district = product.district_of
        if recanting := {district[node] for node in first} & {district[node] for node in second}:
            raise NotIdentifiableError(None, product.sort(v for v in first | second if district[v] in recanting))
