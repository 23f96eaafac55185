"""Measure the bias, the coverage and the width of the 95% intervals with late entry, against a known truth.

    python scripts/late_entry_coverage.py [--runs 200] [--method doubly-robust] [DESIGN ...]

A cohort has a confounder c, a treatment x and exponential times to death. A study sees only those who live to enter.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import causalq

TIME = 5
DIES = {"time": "exit", "event": "died", "entry": "entry"}
MODEL = causalq.Model(["c -> {x dies}", "x -> dies"], variables={"dies": DIES, "c": "numeric"})


class Design(NamedTuple):
    cohort: int
    entry: Callable  # from c, x and a uniform number
    rate: Callable = lambda c, x: 0.15 * np.exp(0.8 * c - 0.6 * x)
    log_odds: Callable = lambda c: c  # of treatment


DESIGNS = {
    "confounded": Design(1500, lambda c, x, u: 7 * u - 2),
    "heavy": Design(
        2000, lambda c, x, u: 8 * u - 1.5 + 0.5 * c + 0.5 * x, lambda c, x: 0.25 * np.exp(0.8 * c - 0.6 * x)
    ),
    "curved": Design(
        1500, lambda c, x, u: 7 * u - 2, lambda c, x: 0.07 * np.exp(c**2 - 0.6 * x), lambda c: c**2 - 0.75
    ),
    "small": Design(250, lambda c, x, u: 7 * u - 2),
}


def run(design, method, seed):
    """The share that is seen; then the estimate, error and limits of the untreated risk, and of the difference."""
    rng = np.random.default_rng(seed)
    c = rng.uniform(-1.5, 1.5, design.cohort)
    x = (rng.logistic(size=len(c)) < design.log_odds(c)).astype(int)
    death = rng.exponential(1 / design.rate(c, x))
    entry = design.entry(c, x, rng.random(len(c))).clip(0)
    lost = entry + rng.uniform(2, 10, len(c))
    columns = {"c": c, "x": x, "entry": entry, "exit": np.minimum(death, lost), "died": (death < lost).astype(int)}
    data = {name: column[death > entry] for name, column in columns.items()}
    effect = causalq.eid(MODEL, {"dies": 1}, do="x", data=data, at={"dies": TIME}, method=method)
    risk = (each.flat[0] for each in (effect.p, effect.se, effect.low, effect.high))
    difference = effect.contrasts[0].difference
    return [[np.mean(death > entry), *risk],
            [len(effect.notes) > 0, difference.value, difference.se, difference.low, difference.high]]  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--method", default="doubly-robust")
    options = parser.parse_args()
    for name in options.designs:
        design = DESIGNS[name]
        c = np.linspace(-1.5, 1.5, 100_001)
        untreated, treated = (np.mean(-np.expm1(-TIME * design.rate(c, x))) for x in (0, 1))
        results = []
        for seed in range(options.runs):
            try:
                results.append(run(design, options.method, seed))
            except causalq.InputError as error:
                print(f"  study {seed} was refused: {error}")
        seen, noted = np.mean(results, axis=0)[:, 0]
        print(f"{name}: {seen:.0%} of {design.cohort:,} are seen, and {noted:.0%} of the studies have a note")
        truths = {"risk": untreated, "difference": treated - untreated}
        for (label, truth), (_, value, se, low, high) in zip(
            truths.items(), np.transpose(results, (1, 2, 0)), strict=True
        ):
            print(
                f"  {label:10} truth {truth:+.3f}  bias {value.mean() - truth:+.4f}  sd {value.std():.4f}  "
                f"se {se.mean():.4f}  coverage {np.mean((low <= truth) & (truth <= high)):.1%}  "
                f"width {np.mean(high - low):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
