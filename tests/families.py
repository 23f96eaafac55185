"""Models that grow, each a DAG with explicit hidden nodes, with its q tables and its answer worked out by hand.

The benchmark uses them too. `dag` maps each node to (parents, table), parents first; all variables are binary.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np


@dataclass
class Family:
    do: str
    target: str
    edges: list = field(default_factory=list)
    q: dict = field(default_factory=dict)
    dag: dict = field(default_factory=dict)
    hidden: set = field(default_factory=set)
    truth: np.ndarray | None = None  # P(target | do), where it is cheap to work out
    order: list | None = None

    def add(self, node, parents, zero, observed=True):
        """`zero` is P(node = 0 | parents). A node with no hidden parent gets its q table too."""
        zero = np.asarray(zero, float)
        self.dag[node] = (parents, np.stack([zero, 1 - zero], -1))
        self.edges += [f"{p} -> {node}" for p in parents if p not in self.hidden]
        if not observed:
            self.hidden.add(node)
        elif self.hidden.isdisjoint(parents):
            self.q[f"{node} | {', '.join(parents)}"] = zero.ravel().tolist()
        return self.dag[node][1]

    def confounder(self, name, left, right, zero):
        self.edges.append(f"{left} <-> {right}")
        return self.add(name, [], zero, observed=False)

    def sections(self):
        return {"edges": self.edges, "q": self.q}


def sticky(rng, noise, *others):
    """P(0 | parents) for a node that mostly copies its first parent, so that effects carry far."""
    flips = noise * rng.uniform(0.2, 1, (2, *others))
    return np.stack([1 - flips[0], flips[1]])


def ladder(k, rng):
    """Figure 7(a) with k nodes. q holds only the two tables that P(x_k | do(x_(k-2))) needs."""
    x = [f"x{i}" for i in range(1, k + 1)]
    family = Family(x[-3], x[-1])
    priors = [family.confounder(f"u{i}", x[i], x[i + 2], rng.uniform(0.3, 0.7)) for i in range(k - 2)]
    family.truth = np.eye(2)
    for i, node in enumerate(x):
        causes = [j for j in (i - 2, i) if 0 <= j < k - 2]
        parents = x[max(i - 1, 0) : i] + [f"u{j}" for j in causes]
        table = family.add(node, parents, rng.uniform(0.1, 0.9, [2] * len(parents)))
        if i >= k - 2:
            step = np.einsum("puv,u->pv", table, priors[i - 2])
            family.q[f"{node} | {x[i - 1]}"] = step[:, 0].tolist()
            family.truth = family.truth @ step
    return family


def front_doors(k, rng):
    """k front doors in a row: 3k + 1 nodes."""
    family = Family("y0", f"y{k}", truth=np.eye(2))
    family.add("y0", [], 0.5)
    noise = min(0.4, 1 / k)
    for i in range(1, k + 1):
        before, x, m, y, u = f"y{i - 1}", f"x{i}", f"m{i}", f"y{i}", f"u{i}"
        pu = family.confounder(u, x, y, rng.uniform(0.3, 0.7))
        px = family.add(x, [before, u], sticky(rng, noise, 2))
        pm = family.add(m, [x], sticky(rng, noise))
        py = family.add(y, [m, u], sticky(rng, noise, 2))
        family.q[f"{x} | {before}"] = (px[..., 0] @ pu).tolist()
        family.q[f"{y} | {m}"] = (py[..., 0] @ pu).tolist()
        family.q[f"{x}, {y} | {before}, {m}"] = np.einsum("u,bu,mu->bm", pu, px[..., 0], py[..., 0]).ravel().tolist()
        family.truth = family.truth @ np.einsum("u,bux,xm,muy->by", pu, px, pm, py)
    return family


def ribbon(k, rng):
    """t <-> a1 <-> ... <-> ak, each a feeding a chain of z that t feeds too: one district of k + 1 nodes."""
    a, z, u = ([f"{letter}{i}" for i in range(k + 1)] for letter in "azu")
    family = Family("t", z[k])
    priors = [family.confounder(u[i], a[i] if i else "t", a[i + 1], rng.uniform(0.8, 0.95)) for i in range(k)]
    priors.append(family.add(u[k], [], 0.9, observed=False))
    family.add("t", [u[0]], [0.7, 0.3])
    state = np.ones((2, 1, 1)) * priors[0][:, None] * [1, 0]  # t, the open hidden node, the latest z
    runs = {}  # P(a_start..a_i all 0, u_i), by start
    for i in range(1, k + 1):
        pa = family.add(a[i], [u[i - 1], u[i]], [[0.98, 0.6], [0.6, 0.2]] * rng.uniform(0.95, 1, (2, 2)))
        zero = sticky(rng, min(0.4, 2 / k), 2, 2)
        family.add(z[i], [z[i - 1]] * (i > 1) + [a[i], "t"], zero if i > 1 else zero[0])
        state = np.einsum("tup,v,uva,patz->tvz", state, priors[i], pa, np.stack([zero, 1 - zero], -1))
        runs = {start: run @ pa[..., 0] * priors[i] for start, run in (runs | {i: priors[i - 1]}).items()}
        family.q |= {", ".join(a[start : i + 1]): float(run.sum()) for start, run in runs.items()}
    family.truth = state.sum(1)
    return family


def grid(n, rng, treatment="t"):
    """An n x n DAG with arrows right and down, fed in one corner."""
    family = Family(treatment, f"g{n - 1}_{n - 1}")
    family.add(treatment, [], 0.5)
    for r, c in np.ndindex(n, n):
        parents = [f"g{r - 1}_{c}"] * (r > 0) + [f"g{r}_{c - 1}"] * (c > 0) or [treatment]
        zero = sticky(rng, 0.01)
        mixed = rng.uniform(0.3, 0.7, 2)
        family.add(f"g{r}_{c}", parents, zero if len(parents) == 1 else [[zero[0], mixed[0]], [mixed[1], zero[1]]])
    if n <= 10:
        family.truth = forward(family)
    return family


def fan(m, rng):
    """t -> r -> m children, each feeding a chain. The order is forced to take r first, which joins them all."""
    family = Family("t", f"z{m - 1}", order=["r"])
    family.add("t", [], 0.5)
    state = family.add("r", ["t"], sticky(rng, 0.3))[..., None] * [1, 0]  # t, r, the latest z
    for i in range(m):
        pc = family.add(f"c{i}", ["r"], sticky(rng, 0.4))
        zero = sticky(rng, 0.1, 2)
        family.add(f"z{i}", [f"z{i - 1}"] * (i > 0) + [f"c{i}"], zero if i else zero[0])
        state = np.einsum("trp,rc,pcz->trz", state, pc, np.stack([zero, 1 - zero], -1))
        family.order += [f"c{i}", f"z{i}"]
    family.order.pop()
    family.truth = state.sum(1)
    return family


def forward(family):
    """P(target | do) by multiplying the DAG's tables in turn, and summing a node out after its last child."""
    last_use = {p: node for node, (parents, _) in family.dag.items() for p in parents}
    axes, state = [family.do], np.ones(2)
    for node, (parents, table) in family.dag.items():
        if node != family.do:
            every = [*axes, node]
            axes = [v for v in every if last_use.get(v) != node or v in (family.do, family.target)]
            numbered = ([every.index(v) for v in names] for names in (every[:-1], [*parents, node], axes))
            state = np.einsum(state, next(numbered), table, *numbered)
    return np.einsum(state, range(len(axes)), [axes.index(family.do), axes.index(family.target)])


def ribbon_into_grid(k, n, rng):
    """A ribbon whose last node feeds a grid: the first is cheap only by head, the second only as tables."""
    first = ribbon(k, rng)
    second = grid(n, rng, treatment=first.target)
    del second.q[f"{first.target} | "], second.dag[first.target]
    truth = None if second.truth is None else first.truth @ second.truth
    parts = (first.edges + second.edges, first.q | second.q, first.dag | second.dag, first.hidden)
    return Family(first.do, second.target, *parts, truth)


def chain_edges(k, arrow):
    return [f"{a} {arrow} {b}" for a, b in pairwise(f"n{i}" for i in range(k))]
