"""Track which variables share a table, and the fill that summing out each would make, step by step."""

from collections.abc import Iterable, Sequence


class FillGraph:
    """A variable's fill is the sum, over the pairs of its neighbours that share no table, of their weights' product.

    Weights are whole numbers, so that an updated fill is just what a fresh one would be.
    """

    def __init__(self, neighbours: Sequence[set[int]], weights: Sequence[int]) -> None:
        self.neighbours = [set(near) for near in neighbours]
        self._weights = weights
        self._fills: dict[int, int] = {}  # only those that were asked for

    def fill(self, node: int) -> int:
        if node not in self._fills:
            near = self.neighbours[node]
            weights = self._weights
            twice = sum([weights[a] * (self._weight(near - self.neighbours[a]) - weights[a]) for a in near])
            self._fills[node] = twice // 2
        return self._fills[node]

    def forget(self, node: int) -> None:
        """Stop updating a fill, which is costly for a variable with very many neighbours."""
        self._fills.pop(node, None)

    def eliminate(self, node: int) -> set[int]:
        """Join a variable's neighbours and remove it. Return the variables whose fill or neighbours change."""
        near = self.neighbours[node]
        self.forget(node)
        changed = set(near)
        for a in near:
            for b in near - self.neighbours[a] - {a}:
                changed |= self._join(a, b)
        for a in near:
            self.neighbours[a].discard(node)
            if a in self._fills:
                self._fills[a] -= self._weights[node] * self._weight(self.neighbours[a] - near)
        changed.discard(node)
        return changed

    def _join(self, a: int, b: int) -> set[int]:
        """Make two variables neighbours, and return the neighbours that they have in common."""
        fills = self._fills
        weights = self._weights
        near_a = self.neighbours[a]
        near_b = self.neighbours[b]
        common = near_a & near_b
        pair = weights[a] * weights[b]
        for other in common:
            if other in fills:
                fills[other] -= pair
        if a in fills:
            fills[a] += weights[b] * self._weight(near_a - common)
        if b in fills:
            fills[b] += weights[a] * self._weight(near_b - common)
        near_a.add(b)
        near_b.add(a)
        return common

    def _weight(self, nodes: Iterable[int]) -> int:
        return sum(map(self._weights.__getitem__, nodes))
