"""Work that is shared among threads gives what it gives on one."""

import threading

import numpy as np

import causalq
from causalq.engine import threads


def test_items_keep_their_order_and_numpys_settings(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with np.errstate(all="ignore"):
        found = threads.side_by_side(lambda x: (1 / np.float64(x), threading.get_ident()), [2, 0, 4], 10**6)
    values, workers = zip(*found, strict=True)
    assert values == (0.5, np.inf, 0.25) and threading.get_ident() not in workers


def test_a_wrong_formula_is_found_on_threads_too(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.setattr(threads, "_MANY_ROWS", range(10**6))
    rng = np.random.default_rng(0)
    c = rng.normal(size=4000)
    x = rng.random(4000) < 1 / (1 + np.exp(-c))
    m = rng.random(4000) < 1 / (1 + np.exp(1.5 - x - c**2))
    data = {"c": c, "x": x * 1, "m": m * 1, "y": m + 2 * c**2 + rng.normal(size=4000)}
    model = causalq.Model(["c -> {x m y}", "x -> m -> y", "x <-> y"], variables={"c": "numeric", "y": "numeric"})
    assert any("reject" in note and "spline(c)" in note for note in causalq.eid(model, "y", do="x", data=data).notes)
