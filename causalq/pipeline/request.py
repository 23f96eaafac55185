"""A request holds all that a caller asks for, checked once and then passed on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from causalq.model.frozen import FrozenMap

if TYPE_CHECKING:
    from causalq.bounding.assumptions import Doubt, Monotone
    from causalq.data.study import Study
    from causalq.files.streams import Path
    from causalq.graph.walks import Nodes
    from causalq.model.points import Points
    from causalq.model.policy import Policy
    from causalq.model.query import Query
    from causalq.model.time.queries import Rolled


class Request(NamedTuple):
    query: Query
    memory: float  # the limit, in bytes
    policies: Sequence[Policy] = ()
    study: Study | None = None
    order: Sequence[str] | None = None  # of elimination
    reference: object = None
    means: bool = False
    compares: bool = False  # with the first states, even if there are no data, means or reference
    unchecked: Sequence[Nodes] = ()  # the districts whose q could not be checked whole
    assumptions: Sequence[Monotone] = ()  # for bounds
    doubt: Doubt | None = None
    witness: Path | None = None
    points: Points = FrozenMap({})  # that were named for numeric treatments and conditions
    rolled: Rolled | None = None  # the query as it is shown, if it has waves or times
    wave_names: tuple[str, ...] = ()  # by which the result shows the waves

    @property
    def shown(self) -> Query:
        return self.query if self.rolled is None else self.rolled.query
