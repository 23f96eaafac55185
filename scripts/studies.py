"""Simulated studies in which the default regressions are right. The truth comes from running each under treatment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import causalq

TRUTH_ROWS = 4_000_000  # the truth is then known to a fortieth of the error at 2,000 rows


class Study(NamedTuple):
    model: causalq.Model
    query: dict
    run: Callable  # (rows, rng, treatment or None) -> columns
    select: Callable | None = None  # (columns, rows, rng) -> the columns of the sample

    def truth(self):
        return [self.run(TRUTH_ROWS, np.random.default_rng(1), state)["y"].mean() for state in (0, 1)]

    def sample(self, rows, rng):
        return (
            self.run(rows, rng, None) if self.select is None else self.select(self.run(10 * rows, rng, None), rows, rng)
        )


def coin(log_odds, rng, forced=None):
    drawn = (log_odds + rng.logistic(size=len(log_odds)) > 0).astype(int)
    return drawn if forced is None else np.full_like(drawn, forced)


def back_door(rows, rng, state):
    data = {f"c{i}": rng.normal(size=rows) if i < 6 else rng.integers(2, size=rows) for i in range(10)}
    risk = sum(data.values()) / 3 - 0.7
    x = coin(risk, rng, state)
    return data | {"x": x, "y": coin(0.8 * x + risk + 0.3 * data["c0"] - 1, rng)}


def front_door(rows, rng, state):
    """The hidden cause is the treatment that a unit would have taken, so the outcome is linear in that."""
    c, d = rng.normal(size=rows), rng.uniform(-1, 1, rows)
    natural = coin(0.7 * c - d, rng)
    x = natural if state is None else np.full(rows, state)
    m = coin(1.5 * x + 0.5 * c + d - 0.5, rng)
    return {"c": c, "d": d, "x": x, "m": m, "y": 2 + m + natural + c - d + rng.normal(size=rows) * (1 + m)}


def two_treatments(rows, rng, state):
    c = rng.normal(size=rows)
    a = coin(0.5 * c, rng, state)
    ill = coin(c - a, rng)
    b = coin(ill + a - 1, rng, state)
    return {"c": c, "a": a, "ill": ill, "b": b, "y": 3 + a + b - 2 * ill + c + rng.normal(size=rows)}


def mediated(rows, rng, state):
    """State 0 is all untreated, and 1 treated with the mediator as if untreated: the natural direct effect."""
    c = rng.normal(size=rows)
    x = coin(0.5 * c, rng, state)
    m = coin((x if state is None else 0) + c - 0.5, rng)
    return {"c": c, "x": x, "m": m, "y": coin(0.6 * x + m + 0.5 * c - 1, rng)}


def of_the_treated(rows, rng, state):
    """A front door. Under treatment, only the units that would have been treated anyway are kept."""
    hidden = rng.integers(2, size=rows)
    x = coin(2 * hidden - 1, rng)
    m = coin(2 * (x if state is None else np.full(rows, state)) - 1, rng)
    y = coin(m + 1.5 * hidden - 1, rng)
    return {"x": x, "m": m, "y": y} if state is None else {"y": y[x == 1]}


def ruled(rows, rng, state):
    """State 0 is never treated, and 1 treated at first and then when ill."""
    c = rng.normal(size=rows)
    a = coin(0.5 * c, rng, state)
    ill = coin(c - a, rng)
    b = coin(ill + a - 1, rng) if state is None else ill * state
    return {"c": c, "a": a, "ill": ill, "b": b, "y": 3 + a + b - 2 * ill + c + rng.normal(size=rows)}


def plain(rows, rng, state, cluster_size=1):
    """In a cluster, the units share their z, and the chance events behind half of their x and y."""

    def shared(values):
        return np.where(rng.random(rows) < 0.5, np.repeat(values[::cluster_size], cluster_size)[:rows], values)

    z = np.repeat(rng.integers(2, size=rows), cluster_size)[:rows]
    x = (z - 0.5 + shared(rng.logistic(size=rows)) > 0).astype(int) if state is None else np.full(rows, state)
    y = (x + z - 1 + shared(rng.logistic(size=rows)) > 0).astype(int)
    return {"z": z, "x": x, "y": y, "village": np.arange(rows) // cluster_size}


def clustered(rows, rng, state):
    return plain(rows, rng, state, cluster_size=20)


def uneven_villages(rows, rng, state):
    """Three of 40 villages hold 62% of the units, and a whole village is treated or not."""
    sizes = np.array([400] * 3 + [20] * 37) * rows // 1940
    village = np.repeat(np.arange(40), sizes) if state is None else np.arange(rows)
    x = village % 2 if state is None else np.full(rows, state)
    z = rng.normal(size=len(x))
    y = 3 + x + z + rng.normal(size=village.max() + 1)[village] + rng.normal(size=len(x))
    return {"z": z, "x": x, "y": y, "village": village}


def skewed_weights(rows, rng, state):
    return plain(rows, rng, state) | {"weight": rng.lognormal(0, 2.5, rows)}


def unequally(data, rows, rng):
    """The probability of being sampled depends on the outcome, so the weights matter."""
    weight = rng.lognormal(0, 0.5, len(data["y"])) * (1 + 2 * data["y"])
    chosen = rng.random(len(weight)) < rows / weight / (1 / weight).sum()
    return {name: column[chosen] for name, column in (data | {"weight": weight}).items()}


def numeric(*names):
    return dict.fromkeys(names, "numeric")


COVARIATES = " ".join(f"c{i}" for i in range(10))
PLAIN = causalq.Model(["z -> x -> y", "z -> y"])
WAVES = causalq.Model(["c -> {a ill y}", "a -> {ill b y}", "ill -> {b y}", "b -> y"], variables=numeric("c", "y"))
RULES = {"never": {"a": 0, "b": 0}, "when ill": {"a": 1, "b | ill": {"ill=0": 0, "ill=1": 1}}}
RISK = {"target": {"y": 1}, "do": "x"}
METHODS = ("likelihood", "frequencies", "regression")
STUDIES = {
    "back door, ten covariates, regression": Study(
        causalq.Model([f"{{{COVARIATES}}} -> {{x y}}", "x -> y"], variables=numeric(*COVARIATES.split()[:6])),
        RISK,
        back_door,
    ),
    "front door, numeric covariates, regression": Study(
        causalq.Model(["x -> m -> y", "x <-> y", "{c d} -> {x m y}"], variables=numeric("c", "d", "y")),
        {"target": "y", "do": "x"},
        front_door,
    ),
    "two treatments, regression": Study(
        WAVES,
        {"target": "y", "do": ["a", "b"]},
        two_treatments,
    ),
    "among the treated, front door": Study(
        causalq.Model(["x -> m -> y", "x <-> y"]), RISK | {"among": {"x": 1}}, of_the_treated
    ),
    "natural direct effect, regression": Study(
        causalq.Model(["c -> {x m y}", "x -> {m y}", "m -> y"], variables=numeric("c")),
        RISK | {"through": "m"},
        mediated,
    ),
    "a rule against never, regression": Study(WAVES, {"target": "y", "policies": RULES}, ruled),
    **{
        f"unequal weights, {method}": Study(PLAIN, RISK | {"weights": "weight", "method": method}, plain, unequally)
        for method in METHODS
    },
    **{
        f"100 clusters, {method}": Study(PLAIN, RISK | {"cluster": "village", "method": method}, clustered)
        for method in METHODS
    },
    "uneven clusters, regression": Study(
        causalq.Model(["{x z} -> y"], variables=numeric("z", "y")),
        {"target": "y", "do": "x", "cluster": "village"},
        uneven_villages,
    ),
    "uneven weights, likelihood": Study(PLAIN, RISK | {"weights": "weight"}, skewed_weights),
}
