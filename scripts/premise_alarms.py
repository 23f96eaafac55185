"""Measure by simulation how often `eid --data` says that the data reject a graph that is true.

    python scripts/premise_alarms.py [--runs 2000]

Each run draws a random graph, a model of it, a query and a data set. Exits with 1 if a rate is over 1%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import World, random_admg

CASES = ((200, False), (2_000, False), (50_000, False), (2_000, True))  # units, and whether they have a design


def with_a_design(data, rng):
    """Each unit becomes a cluster of up to five equal rows, with a weight."""
    cells = np.repeat(np.arange(len(data["count"])), data["count"])
    clusters = np.repeat(np.arange(len(cells)), rng.integers(1, 6, len(cells)))
    rows = {name: column[cells[clusters]] for name, column in data.items() if name != "count"}
    return rows | {"cluster": clusters, "weight": rng.lognormal(size=len(cells))[clusters]}


def alarm(rows, designed, seed):
    rng = np.random.default_rng([rows, seed])
    while True:
        graph = random_admg(rng, int(rng.integers(4, 9)), arrows=0.4, arcs=0.1, most_arcs=2)
        treatment, target = str(rng.choice(graph.nodes[:-1])), graph.nodes[-1]
        if graph.identifiable([target], [treatment]):
            break
    world = World(graph, rng, {node: int(rng.choice([2, 2, 3])) for node in graph.nodes})
    model, data = causalq.Model(**world.graph_sections()), world.counts(rows, rng)
    options = {"data": data, "count": "count"}
    if designed:
        options = {"data": with_a_design(data, rng), "cluster": "cluster", "weights": "weight"}
    notes = causalq.eid(model, target, do=treatment, **options).notes
    return any("data reject" in note for note in notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000, help="data sets for each number of rows")
    runs = parser.parse_args().runs
    print("| rows | alarms |\n| ---: | ---: |")
    rates = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for rows, designed in CASES:
            rates.append(np.mean(list(pool.map(partial(alarm, rows, designed), range(runs), chunksize=50))))
            print(f"| {rows:,}{', weighted and clustered' if designed else ''} | {rates[-1]:.2%} |", flush=True)
    return int(max(rates) > 0.01)


if __name__ == "__main__":
    sys.exit(main())
