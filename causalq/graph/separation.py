"""Test m-separation, also in a graph with the edges into or out of some nodes cut, as the do-calculus needs.

X and Y are m-separated by Z exactly when Z separates them in the augmented graph of their ancestors, where each
district forms a clique with its parents (Richardson, Scandinavian Journal of Statistics 30, 2003). The cliques are
walked through and never built, so each question takes linear time.
"""

from typing import NamedTuple

from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes


class Cut(NamedTuple):
    """A cut graph lacks the edges that point `into` some nodes, and the arrows `out_of` others."""

    graph: Graph
    into: Nodes = NOBODY
    out_of: Nodes = NOBODY

    def parents(self, node: str) -> Nodes:
        return NOBODY if node in self.into else self.graph.parents[node] - self.out_of

    def ancestors(self, nodes: Nodes) -> Nodes:
        reached = set(nodes)
        stack = list(nodes)
        while stack:
            new = self.parents(stack.pop()) - reached
            reached |= new
            stack += new
        return frozenset(reached)

    def connected(self, start: Nodes, given: Nodes, ancestral: Nodes) -> Nodes:
        """Return what `start` reaches in the augmented graph of `ancestral`; the walk stops at members of `given`."""
        reached, _ = self._walk(start, given, ancestral)
        return reached

    def pointed_at(self, start: Nodes, given: Nodes) -> Nodes:
        """Return the members of `given` that an open path from `start` meets with an arrowhead."""
        _, entered = self._walk(start, given, self.ancestors(start | given))
        return given & entered

    def _walk(self, start: Nodes, given: Nodes, ancestral: Nodes) -> tuple[Nodes, set[str]]:
        """Walk the augmented graph, and return the nodes reached and those entered as members of a district."""
        graph = self.graph
        into = self.into
        reached = set(start)
        open_nodes = list(start)
        entered: set[str] = set()
        while open_nodes:
            node = open_nodes.pop()
            clique = [node]
            if node not in self.out_of:
                clique += (graph.children[node] & ancestral) - into
            while clique:
                member = clique.pop()
                if member in entered:
                    continue
                entered.add(member)
                if member not in into:
                    clique += (graph.spouses[member] & ancestral) - into
                for other in (member, *self.parents(member)):
                    if other not in reached:
                        reached.add(other)
                        if other not in given:
                            open_nodes.append(other)
        return frozenset(reached), entered

    def separated(self, left: Nodes, right: Nodes, given: Nodes = NOBODY) -> bool:
        return self.connected(left, given, self.ancestors(left | right | given)).isdisjoint(right)

    def minimal_separator(self, left: Nodes, right: Nodes, barred: Nodes, given: Nodes = NOBODY) -> Nodes | None:
        """Return a minimal set outside `barred` that, with `given`, m-separates the sides; or None if none does.

        If any set separates, the allowed ancestors do; of those, keep the ones that both sides reach (van der
        Zander, Liskiewicz and Textor, UAI 2014).
        """
        ancestral = self.ancestors(left | right | given)
        allowed = ancestral - left - right - barred - given
        reached = self.connected(left, allowed | given, ancestral)
        if not reached.isdisjoint(right):
            return None
        nearest = allowed & reached
        return nearest & self.connected(right, nearest | given, ancestral)
