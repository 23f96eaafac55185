"""Label each number of an answer with a regime, a condition and an outcome. A label is made only when it is read."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import NamedTuple, overload

from causalq.model.causal_model import CausalModel
from causalq.model.frozen import FrozenMap
from causalq.model.notation import labels_text
from causalq.model.query import Query, policy_axis

Cell = Mapping[str, str]  # a state for each of some variables
NO_STATES: Cell = FrozenMap({})


class Regime(NamedTuple):
    """A regime is what is done to the units: states for the treatments, or a policy; and any state for mediators."""

    do: Cell = NO_STATES
    through: Cell = NO_STATES
    policy: str | None = None

    def __str__(self) -> str:
        if self.policy is not None:
            return f"the policy '{self.policy}'"
        mediators = f"; mediators as if {labels_text(self.through)}" if self.through else ""
        return f"do({labels_text(self.do)}{mediators})" if self.do else ""

    def states(self, query: Query) -> Cell:
        """Return the regime's place along the axes of the query's table."""
        return self.do if self.policy is None else {policy_axis(query): self.policy}


class LazyList[Item](Sequence[Item]):
    def __init__(self, places: range, item_at: Callable[[int], Item]) -> None:
        self._places = places
        self._item_at = item_at

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | Sequence[Item]:
        if isinstance(index, slice):
            return LazyList(self._places[index], self._item_at)
        return self._item_at(self._places[index])


def cells_of(model: CausalModel, query: Query, names: Sequence[str]) -> Sequence[Cell]:
    """List the combinations of some variables' states that a query asks for. The last variable varies fastest."""
    states = {name: (query.at[name],) if name in query.at else model.states[name] for name in names}

    def cell_at(place: int) -> Cell:
        cell = dict.fromkeys(names, "")
        for name in reversed(names):
            place, state = divmod(place, len(states[name]))
            cell[name] = states[name][state]
        return FrozenMap(cell)

    return LazyList(range(prod(map(len, states.values()))), cell_at)
