"""Draw a hidden cause for each clique of bidirected edges, and split the network into parts that are fitted alone."""

from collections.abc import Iterator
from itertools import combinations, count

from causalq.graph.mixed import Graph
from causalq.graph.walks import Nodes, reach
from causalq.model.causal_model import CausalModel

FEWEST_STATES = 2  # with one, a hidden cause would not confound


def with_hidden_causes(model: CausalModel) -> CausalModel:
    """Return a model with the same latent projection, and no bidirected edge. The hidden nodes that it draws stay."""
    graph = model.full_graph
    names = (name for number in count(1) if (name := f"U{number}") not in graph)
    children = {next(names): clique for clique in _cliques(graph)}
    arrows = [(cause, child) for cause, clique in children.items() for child in clique]
    network = Graph([*children, *graph.nodes], [*graph.directed, *arrows], (), graph.fixed)
    observed = {name: scale for name, scale in model.scales.items() if name not in model.latent}
    positions = {key: place for key, place in model.positions.items() if "<->" not in key[1:2]}
    fields = {"latent": model.latent.union(children), "scales": observed, "positions": positions}
    changed = model.changed(full_graph=network, parameters=None, **fields)
    vars(changed)["graph"] = model.graph
    return changed


def _cliques(graph: Graph) -> Iterator[tuple[str, ...]]:
    """Cover the bidirected edges with maximal cliques."""
    covered: set[tuple[str, ...]] = set()
    for edge in map(graph.sort, graph.bidirected):
        if edge not in covered:
            clique = set(edge)
            for node in graph.sort(graph.spouses[edge[0]] & graph.spouses[edge[1]]):
                clique.update([node] if clique <= graph.spouses[node] else [])
            covered.update(combinations(graph.sort(clique), 2))
            yield graph.sort(clique)


def with_states(network: CausalModel, states: int) -> CausalModel:
    """Give so many states to each hidden cause that has none declared."""
    labels = tuple(map(str, range(states)))
    return network.changed(declared=dict.fromkeys(network.latent, labels) | dict(network.declared))


def parts_of(graph: Graph, wanted: Nodes, within: Nodes, unseen: Nodes) -> list[Nodes]:
    """Return the `wanted` nodes in groups, with all those `within` whose tables share an `unseen` variable with theirs.

    The likelihood is a product over those groups. With no missing values, each is a district with its hidden causes.
    """
    ties = {v: (graph.parents[v] & unseen) | (graph.children[v] & within if v in unseen else set()) for v in within}
    parts = []
    done = set[str]()
    for node in graph.sort(wanted):
        if node not in done:
            parts.append(reach((node,), ties))
            done |= parts[-1]
    return parts
