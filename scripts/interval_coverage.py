"""Measure by simulation how often the 95% intervals of `eid --data` cover the truth.

    python scripts/interval_coverage.py [--runs 2000] [--rows 2000] [--only TEXT]

Each graph gets a few random true models, from the tests' oracle; each study has one, in which the regressions are
right, or the method is doubly robust. Exits with 1 if a rate is outside 93% to 97%; or,
where a few clusters, weights or values carry the answer, 91% to 99%.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from curved_studies import CURVED
from hard_studies import HARD
from numeric_studies import NUMERIC
from studies import STUDIES
from timed_studies import TIMED

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from oracle import Admg, World

NAPKIN = ("w z x y", "w>z z>x x>y w~x w~y")
GRAPHS = {
    "front door": (("x m y", "x>m m>y x~y"), {}),
    "napkin": (NAPKIN, {}),
    "napkin, three states each": (NAPKIN, dict.fromkeys("wzxy", 3)),
    "Verma": (("a b x y", "a>b b>x a>x x>y b~y"), {}),
}
SIMULATED = STUDIES | CURVED | NUMERIC | TIMED | HARD
LOOSE = ("uneven", "numeric mediator", "hard")
PARTS = 4  # of each row's runs: a graph has a true model for each


def hits(effect, untreated, treated):
    """Do the intervals cover the first regime, the second, their difference and their ratio? A missing one does not."""
    if isinstance(effect, causalq.InstrumentalEffect):  # here a missing limit is an infinite one
        (found,) = effect.effects
        return [np.nan, np.nan, found.low is None or found.low <= treated - untreated <= found.high]
    if isinstance(effect, causalq.Mediation):
        table, effects = effect.table or effect.means, effect.effects or effect.mean_effects
        limits = [(found.low, found.high) for found in (table[0], table[2], effects[0].direct)]
    elif len(effect.means) == 1:  # the reference is not in the table
        (mean,), (difference,) = effect.means, effect.mean_differences
        return [np.nan, mean.low <= treated <= mean.high, difference.low <= treated - untreated <= difference.high]
    elif effect.means:
        found = [effect.means[0], effect.means[-1], effect.mean_differences[-1]]
        limits = [(estimate.low, estimate.high) for estimate in found]
    else:
        contrast = effect.contrasts[0]
        limits = list(zip(effect.low.ravel().tolist(), effect.high.ravel().tolist(), strict=True))[:2]
        limits += [(estimate.low, estimate.high) for estimate in (contrast.difference, contrast.ratio)]
    low, high = np.array(limits, float).T
    truth = np.array([untreated, treated, treated - untreated, treated / untreated])[: len(limits)]
    return (low <= truth) & (truth <= high)


def graph_coverage(name, runs, rows, seed):
    rng = np.random.default_rng(seed)
    graph, sizes = GRAPHS[name]
    world = World(Admg.parse(*graph), rng, sizes, floor=0.1)
    model, truth = causalq.Model(**world.graph_sections()), world.effect(["y"], ["x"])[:2, 1]
    effects = (causalq.eid(model, {"y": 1}, do="x", data=world.counts(rows, rng), count="count") for _ in range(runs))
    return np.mean([hits(effect, *truth) for effect in effects], axis=0)


def study_coverage(name, runs, rows, seed):
    rng, study = np.random.default_rng(seed), SIMULATED[name]
    truth = study.truth()
    ask = causalq.mediate if "through" in study.query else causalq.iv if "using" in study.query else causalq.eid
    effects = (ask(study.model, data=study.sample(rows, rng), **study.query) for _ in range(runs))
    return np.mean([hits(effect, *truth) for effect in effects], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000, help="data sets for each row of the table")
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    cases = dict.fromkeys(GRAPHS, graph_coverage) | dict.fromkeys(SIMULATED, study_coverage)
    print("| case | untreated | treated | difference | ratio |\n| --- | ---: | ---: | ---: | ---: |")
    is_good = True
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in (name for name in cases if options.only in name):
            job = partial(cases[name], name, options.runs // PARTS, options.rows)
            found = np.mean(list(pool.map(job, range(PARTS))), axis=0)
            least, most = (0.91, 0.99) if name.startswith(LOOSE) else (0.93, 0.97)
            is_good &= not np.any((found < least) | (found > most))
            cells = ["" if np.isnan(rate) else f"{rate:.1%}" for rate in found] + [""] * (4 - len(found))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(not is_good)


if __name__ == "__main__":
    sys.exit(main())
