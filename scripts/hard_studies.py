"""Simulated studies with missing values, poor overlap, many confounders, and curves that bend sharply."""

import numpy as np
from scipy.special import expit
from studies import Study, coin, numeric

import causalq

ROBUST = {"target": "y", "do": "x", "method": "doubly-robust"}


def back_door(*covariates, measured=("y",), categorical=(), regressions=()):
    edges = [f"{{{' '.join([*covariates, *categorical])}}} -> {{x y}}", "x -> y"]
    return causalq.Model(edges, variables=numeric(*covariates, *measured), regressions=regressions)


def with_gaps(rows, rng, state):
    """A U-shaped confounder is missing by the outcome in one arm, and a binary one by another covariate."""
    a = rng.normal(size=rows)
    b, c = 0.5 * a + rng.uniform(-1.5, 1.5, rows), coin(a, rng)
    x = coin(0.4 * a + 0.4 * b**2 + 0.6 * c - 0.8, rng, state)
    y = x * (1 + 0.5 * b) + a + 0.7 * b**2 + c + rng.normal(size=rows)
    return {
        "a": a,
        "b": np.where(coin(0.4 * x * y - 1.7, rng), np.nan, b),
        "c": np.where(coin(a - 1.7, rng), np.nan, c),
        "x": x,
        "y": y,
    }


def thin(tilt):
    """Under a state, the outcome is weighted, so that its mean is that of the population."""

    def run(rows, rng, state):
        a, b = rng.normal(size=(2, rows))
        log_odds = 2 * a + np.abs(b) - 1.8
        x = coin(log_odds, rng, state)
        y = x * (1 + np.exp(0.5 * a)) + a + np.abs(b) + rng.normal(size=rows)
        weights = 1.0 if state is None else tilt(expit(log_odds))
        return {"a": a, "b": b, "x": x, "y": y * weights / np.mean(weights)}

    return run


WEAK = [f"c{k}" for k in range(60)]


def many_weak(rows, rng, state):
    """The confounders are skewed, and their effects fade."""
    columns = {name: rng.standard_gamma(4, rows, np.float32) / 2 - 2 for name in WEAK}
    risk = sum(column * 0.3 / (1 + k) ** 0.35 for k, column in enumerate(columns.values()))
    x = coin(risk, rng, state)
    return columns | {"x": x, "y": x + risk + rng.normal(size=rows)}


def few_treated(rows, rng, state):
    a, b = rng.normal(size=(2, rows))
    x = coin(0.7 * a + 0.4 * b - 4.2, rng, state)
    return {"a": a, "b": b, "x": x, "y": x * (1 + 0.5 * a) + a + np.abs(b) + rng.standard_t(5, rows)}


def dosed(shape, doses, floor=-np.inf):
    def run(rows, rng, state):
        a, b = rng.normal(size=(2, rows))
        x = (rng.gamma(4, 0.5 * np.exp(0.2 * a)) + 0.5 * b - 1).clip(floor)
        x = x if state is None else np.full(rows, doses[state])
        return {"a": a, "b": b, "x": x, "y": shape(x) + a + np.abs(b) + rng.normal(size=rows)}

    return Study(back_door("a", "b", measured=("x", "y")), ROBUST | {"at": {"x": doses}}, run)


def step_by_age(rows, rng, state):
    a, b = (rng.uniform(20, 80, rows) if state is None else np.full(rows, 66.0)), rng.normal(size=rows)
    x = coin(0.02 * (a - 50) + 0.5 * b, rng, state)
    return {"a": a, "b": b, "x": x, "y": 1.5 * x * (a >= 60) + 0.02 * a + b + rng.normal(size=rows)}


IMPUTED = {"missing": "impute"}
HARD = {
    "imputation, by regression": Study(
        back_door("a", "b", categorical=["c"], regressions=["y ~ x * b + b^2 + a + c"]),
        {"target": "y", "do": "x"} | IMPUTED,
        with_gaps,
    ),
    "imputation, doubly robust": Study(back_door("a", "b", categorical=["c"]), ROBUST | IMPUTED, with_gaps),
    "population: overlap": Study(back_door("a", "b"), ROBUST | {"population": "overlap"}, thin(lambda e: e * (1 - e))),
    "population: trimmed": Study(back_door("a", "b"), ROBUST | {"trim": 0.1}, thin(lambda e: np.abs(e - 0.5) <= 0.4)),
    "hard: 60 weak confounders": Study(back_door(*WEAK), ROBUST, many_weak),
    "hard: 2% treated": Study(back_door("a", "b"), ROBUST, few_treated),
    "hard: a dose at a threshold": dosed(lambda x: 2 * (x - 1).clip(0), [0.0, 1.0]),
    "hard: a dose that is often 0": dosed(lambda x: 1.5 * (x > 0) + np.sqrt(x), [0.0, 1.0], floor=0),
    "hard: an effect that steps at an age": Study(back_door("a", "b"), ROBUST | {"given": {"a": 66}}, step_by_age),
}
