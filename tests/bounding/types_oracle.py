"""Bounds by one plain program over all the response types of a district, with scipy. It shares no code with causalq."""

import numpy as np
from scipy.optimize import linprog


def district_of(graph, node):
    found = {node}
    for _ in graph.nodes:
        found |= {v for arc in graph.arcs if arc & found for v in arc}
    return found


def count_types(world, district):
    sizes = world.sizes
    return np.prod([float(sizes[v]) ** np.prod([sizes[p] for p in world.graph.parents({v})]) for v in district])


def plain_bounds(world, district, score, monotone=()):
    """The least and the most of a sum of `score(do, cell)` * P(cell | do), which is given as (do, function) pairs."""
    graph, nodes = world.graph, list(world.graph.nodes)
    parents = {v: sorted(graph.parents({v})) for v in district}
    slots = [(v, row) for v in sorted(district) for row in np.ndindex(*(world.sizes[p] for p in parents[v]))]
    types = dict(zip(slots, np.indices([world.sizes[v] for v, _ in slots]).reshape(len(slots), -1), strict=True))
    allowed = np.ones(len(types[slots[0]]), bool)
    for effect, cause, sign in monotone:
        for v, row in slots:
            above = v == effect and tuple(s + (p == cause) for p, s in zip(parents[v], row, strict=True))
            if (v, above) in types:
                allowed &= sign * types[v, row] <= sign * types[v, above]

    def kernel(members):
        others = [v for v in nodes if v not in members]
        own = [v for v in nodes if v in members]
        return world.effect(own, others).transpose([(others + own).index(v) for v in nodes])

    inside, outside = kernel(district), kernel(set(nodes) - district)
    rows, objective = [], np.zeros(len(allowed))
    for cell in np.ndindex(*inside.shape):
        at = dict(zip(nodes, cell, strict=True))
        fits = {v: types[v, tuple(at[p] for p in parents[v])] == at[v] for v in district}
        rows.append(np.all(list(fits.values()), axis=0))
        for do, function in score:
            if all(at[v] == state for v, state in do.items()):
                objective += function(at) * outside[cell] * np.all([fits[v] for v in district - set(do)], axis=0)
    equations = {"A_eq": np.array(rows, float)[:, allowed], "b_eq": inside.ravel()}
    least, most = (linprog(sign * objective[allowed], **equations).fun for sign in (1, -1))
    return least, -most
