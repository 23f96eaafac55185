"""Measure by simulation how often the 95% limits of `bounds --data` cover a true effect that lies at an end.

    python scripts/bound_coverage.py [--runs 2000] [--only TEXT]

The true ends come from a plain program over all response types, stratum by stratum. A sample that is refused counts as
a miss. Exits with 1 if a rate is under 93%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import causalq

TYPES = np.indices((2, 2, 2, 2)).reshape(4, -1)  # x at each z, then y at each x
CLUSTERS = 100
SHIFT = 0.08  # of probability: how far a cluster moves from one cell to another


class Case(NamedTuple):
    cells: list  # P(x, y | z): x0y0, x0y1, x1y0 and x1y1, for each z
    rows: int = 2000
    strata: int = 1  # of a covariate, all alike
    design: str = ""
    assume: tuple = ()
    onward: float = 0.0  # if not 0, the target is w, and this is the effect of y on it


PLAIN = [[0.45, 0.25, 0.2, 0.1], [0.1, 0.2, 0.2, 0.5]]
USELESS = [[0.3, 0.2, 0.2, 0.3]] * 2
NO_EFFECT = [[0.4, 0.3, 0.1, 0.2], [0.15, 0.1, 0.35, 0.4]]
CASES = {
    "no tie": Case(PLAIN),
    "no tie, 200 rows": Case(PLAIN, 200),
    "two constraints tie": Case([[0.4, 0.2, 0.1, 0.3], [0.2, 0.1, 0.4, 0.3]]),
    "four tie, as the instrument does nothing": Case(USELESS),
    "the same, in 20 strata": Case(USELESS, strata=20),
    "one-sided non-compliance": Case([[0.7, 0.3, 0, 0], [0.25, 0.05, 0.3, 0.4]]),
    "the same, with a rare outcome": Case([[0.993, 0.007, 0, 0], [0.197, 0.003, 0.799, 0.001]]),
    "the inequality is just met": Case([[0.5, 0.1, 0.2, 0.2], [0.1, 0.5, 0.2, 0.2]]),
    "an assumption is just met": Case([[0.4, 0.2, 0.2, 0.2], [0.2, 0.2, 0.2, 0.4]], assume=("x rises with z",)),
    "no effect, assumed not to harm, 20 strata": Case(NO_EFFECT, 4000, 20, assume=("x rises with z", "y rises with x")),
    "through a mediator whose effect is in doubt": Case(
        [[0.35, 0.15, 0.2, 0.3]] * 2, 1000, assume=("y rises with x",), onward=0.04
    ),
    "ties, unequal weights": Case(USELESS, design="weights"),
    "ties, 100 clusters": Case(USELESS, design="cluster"),
}


def true_ends(case):
    rows = [(TYPES[z] == x) & (TYPES[2 + x] == y) for z, x, y in np.ndindex(2, 2, 2)]
    allowed = np.ones(16, bool)
    for assumption in case.assume:
        allowed &= TYPES[0] <= TYPES[1] if assumption.startswith("x") else TYPES[2] <= TYPES[3]
    equations = {"A_eq": np.array(rows, float)[:, allowed], "b_eq": np.ravel(case.cells)}
    effects = (TYPES[3] - TYPES[2]) * (case.onward if case.onward else 1)
    return np.array([sign * linprog(sign * effects[allowed], **equations).fun for sign in (1, -1)])


def sample(case, rng):
    size, chances = case.rows, np.array(case.cells)
    cluster, z = rng.integers(CLUSTERS, size=size), rng.integers(2, size=size)
    if case.design == "cluster":
        z = cluster % 2
    by_row = chances[z]
    if case.design == "cluster":
        by_row = by_row + rng.choice([-SHIFT, SHIFT], CLUSTERS)[cluster, None] * [1, -1, 1, -1]
    weights = np.array([1.0, 4.0, 2.0, 8.0]) if case.design == "weights" else np.ones(4)
    cumulative = (by_row / weights).cumsum(1)
    cell = (rng.random((size, 1)) * cumulative[:, -1:] > cumulative).sum(1)
    columns = {"c": rng.integers(case.strata, size=size), "z": z, "x": cell // 2, "y": cell % 2}
    columns["w"] = (rng.random(size) < 0.5 + case.onward * columns["y"]).astype(int)
    return columns | {"weights": weights[cell], "cluster": cluster}


def measured(name, runs):
    case, rng = CASES[name], np.random.default_rng(0)
    edges = ["z -> x -> y", "x <-> y", "y -> w", *(["c -> x", "c -> y"] if case.strata > 1 else [])]
    model, ends = causalq.Model(edges, variables=dict.fromkeys("zxy", (0, 1))), true_ends(case)
    options = {"do": {"x": 1}, "reference": 0, "assume": case.assume} | (
        {case.design: case.design} if case.design else {}
    )
    limits = np.full((runs, 2), np.nan)
    for run in range(runs):
        try:
            (found,) = causalq.bounds(
                model, {"w" if case.onward else "y": 1}, data=sample(case, rng), **options
            ).contrasts
            limits[run] = found.low, found.high
        except causalq.InputError as error:
            assert "contradict" in str(error)
    covered = [((limits[:, 0] <= end) & (end <= limits[:, 1])).mean() for end in ends]
    return *covered, np.isnan(limits[:, 0]).mean(), np.nanmean(np.abs(limits - ends))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    names, worst = [name for name in CASES if options.only in name], 1.0
    print("| case | lower end | upper end | refused | margin |\n| --- | ---: | ---: | ---: | ---: |")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, found in zip(names, pool.map(partial(measured, runs=options.runs), names), strict=True):
            lower, upper, refused, margin = found
            print(f"| {name} | {lower:.1%} | {upper:.1%} | {refused:.1%} | {margin:.3f} |", flush=True)
            worst = min(worst, lower, upper)
    sys.exit(int(worst < 0.93))


if __name__ == "__main__":
    main()
