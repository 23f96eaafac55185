"""Measure on what share of random graphs with a hedge the bounds on the risk difference are sharp.

python scripts/sharp_share.py [--graphs 300]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import World, random_admg


def is_sharp(size, rng):
    """Each arrow has a chance of 0.55, and each bidirected edge one of 0.35. The variables are binary."""
    while True:
        graph = random_admg(rng, size, 0.55, 0.35)
        x, y = str(rng.choice(graph.nodes[:-1])), graph.nodes[-1]
        if not graph.identifiable([y], [x]):
            model = causalq.Model(**World(graph, rng).q_sections())
            return causalq.bounds(model, {y: 1}, do={x: 1}, reference=0).contrasts[0].sharp


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--graphs", type=int, default=300, help="of each size")
    graphs, rng = parser.parse_args().graphs, np.random.default_rng(0)
    for size in (3, 4, 5, 6):
        print(f"{size} variables: {np.mean([is_sharp(size, rng) for _ in range(graphs)]):.0%}", flush=True)


if __name__ == "__main__":
    main()
