"""Measure the bias, coverage and width of a pooled hazard, in studies of 400 units with about three events a wave.

python scripts/pooled_coverage.py
"""

from itertools import product

import numpy as np
import pandas as pd

import causalq

WAVES = 12
UNITS = 400
STUDIES = {"regression": 300, "doubly-robust": 200}
BASELINE = ["c -> {x died[t]}", "x -> died[t]"]
VARYING = ["{level[t-1] drug[t-1]} -> level[t] -> {drug[t] died[t]}", "drug[t-1] -> drug[t] -> died[t]"]


def drawn(units, rng, varies, arm=None):
    """Return a wide file, and the mean risk by the last wave. With an `arm`, everyone gets that treatment."""
    c = rng.integers(2, size=units)
    x = (rng.logistic(size=units) < c - 0.5) * 1
    columns = {"c": c, "x": x}
    level = drug = np.zeros(units)
    is_alive = np.ones(units, bool)
    survival = np.ones(units)
    for t in range(WAVES):
        log_odds = -5 + c - 0.5 * (x if arm is None else arm)
        if varies:
            level = 0.6 * level - 0.5 * drug + 0.25 + rng.normal(0, 0.8, units)
            drug = (rng.logistic(size=units) < 0.8 * level + drug - 0.5) * 1 if arm is None else np.full(units, arm)
            log_odds = -4.9 + 0.6 * level - 0.4 * drug
            columns[f"level_{t}"] = np.where(is_alive, level, np.nan)
            columns[f"drug_{t}"] = np.where(is_alive, drug, np.nan)
        died = rng.logistic(size=units) < log_odds
        survival /= 1 + np.exp(log_odds)
        columns[f"died_{t}"] = np.where(is_alive, died, np.nan)
        is_alive &= ~died
    return pd.DataFrame(columns), 1 - survival.mean()


def model_of(varies, method):
    if not varies:
        return causalq.Model(BASELINE, variables={"died[t]": "event"}, waves=WAVES, regressions=["died[t] ~ t + c + x"])
    formulas = ["died[t] ~ t + level[t] + drug[t]"]
    formulas += ["drug[t] ~ t + level[t] + drug[t-1]"] * (method == "doubly-robust")
    return causalq.Model(
        VARYING, variables={"died[t]": "event", "level[t]": "numeric"}, waves=WAVES, regressions=formulas
    )


def main():
    for varies, method in product((False, True), STUDIES):
        untreated, treated = (drawn(400_000, np.random.default_rng(9), varies, arm)[1] for arm in (0, 1))
        model = model_of(varies, method)
        figures = []
        for seed in range(STUDIES[method]):
            data, _ = drawn(UNITS, np.random.default_rng([1, seed]), varies)
            found = causalq.eid(
                model, {f"died[{WAVES - 1}]": 1}, do="drug" if varies else "x", data=data, method=method
            )
            difference = found.contrasts[0].difference
            risk = [np.ma.filled(each, np.nan)[0] for each in (found.p, found.low, found.high)]
            figures.append([risk, [difference.value, difference.low, difference.high]])
        truths = {"untreated risk": untreated, "risk difference": treated - untreated}
        for (name, truth), (value, low, high) in zip(
            truths.items(), np.array(figures, float).transpose(1, 2, 0), strict=True
        ):
            print(
                f"{'time-varying' if varies else 'baseline'}, {method}, {name}: truth {truth:.4f}, bias "
                f"{np.mean(value) - truth:+.4f}, coverage {np.mean((low <= truth) & (truth <= high)):.3f}, "
                f"width {np.mean(high - low):.4f}"
            )


if __name__ == "__main__":
    main()
