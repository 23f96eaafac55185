"""Measure by simulation that the tests of `constraints --data` hold their level, and find a planted arrow.

    python scripts/constraint_tests.py [--runs 1000]

"Alarms" is the share of data sets from the graph itself with an adjusted p-value under 0.05. "Found" is that share
when the truth has one more arrow, counting only runs that put a constraint on the arrow's two ends first.
Exits with 1 if the alarms exceed 5% by more than chance allows.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import Admg, World

CHAIN = " ".join(f"{a}>{b}" for a, b in zip("abcdefghi", "bcdefghij", strict=True))
# name: nodes, edges, the planted arrow, and the numbers of rows
CASES = {
    "Verma": ("a b c d", "a>b b>c a>c c>d b~d", "ad", (300, 2000)),
    "Figure 7(a)": ("a b c d e", "a>b b>c c>d d>e a~c c~e b~d", "be", (500, 5000)),
    "Wisconsin": ("x e m y", "x>e e>m m>y x>y e~y", "xm", (100, 2000)),
    "chain of 10": (" ".join("abcdefghij"), CHAIN, "cj", (200, 2000)),
}
WORLDS = 10


def rejections(name, rows, planted, seed, runs):
    nodes, edges, arrow, _ = CASES[name]
    rng, graph = np.random.default_rng(seed), Admg.parse(nodes, edges)
    world = World(Admg.parse(nodes, edges + f" {arrow[0]}>{arrow[1]}" * planted), rng, floor=0.3)
    model, hits = causalq.Model(graph.edges(), variables=world.graph_sections()["variables"]), 0
    for _ in range(runs):
        worst = causalq.constraints(model, world.counts(rows, rng), count="count").constraints[0]
        rejected = worst.adjusted_p_value is not None and worst.adjusted_p_value < 0.05
        hits += rejected and (not planted or set(arrow) <= {*worst.target, *worst.free_of})
    return hits / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000, help="data sets for each figure")
    runs, valid = parser.parse_args().runs, True
    print("| graph | rows | alarms | found |\n| --- | ---: | ---: | ---: |")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, rows in ((name, rows) for name, case in CASES.items() for rows in case[3]):
            jobs = [
                [pool.submit(rejections, name, rows, planted, seed, runs // WORLDS) for seed in range(WORLDS)]
                for planted in (False, True)
            ]
            alarms, found = (np.mean([job.result() for job in group]) for group in jobs)
            valid &= alarms <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
            print(f"| {name} | {rows:,} | {alarms:.1%} | {found:.0%} |", flush=True)
    return int(not valid)


if __name__ == "__main__":
    sys.exit(main())
