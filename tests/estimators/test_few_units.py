"""Estimates that rest on few units, on none, or on rows that were left out."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import causalq
from causalq.inference import jobs

METHODS = ["likelihood", "frequencies", "regression"]
ARROW = causalq.Model(["x -> y"])
MEASURED = causalq.Model(["x -> y"], variables={"y": "numeric"})
BACK_DOOR = ["z -> {x y}", "x -> y"]
UNEVEN = np.repeat(np.arange(40), [400] * 3 + [20] * 37)


def counted(names, rows):
    return {"data": pd.DataFrame(rows, columns=[*names, "n"]), "count": "n"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("states", ["abc", "cab", "acb"])
@pytest.mark.parametrize(("events", "risks"), [((0, 200), (0, 0.4)), ((500, 200), (1, 0.4)), ((0, 0), (0, 0))])
def test_an_arm_that_nobody_received(method, states, events, risks):
    rows = [(x, y, k if y else 500 - k) for x, k in zip("ab", events, strict=True) for y in (0, 1)]
    model = causalq.Model(["x -> y"], variables={"x": list(states), "y": [0, 1]})
    effect = causalq.eid(model, {"y": 1}, do="x", method=method, **counted("xy", rows))
    assert [effect.probability({"x": x}) for x in "abc"] == pytest.approx([*risks, None], abs=1e-9)
    assert any("undefined" in note or "no estimate" in note for note in effect.notes)
    assert not any("--method regression" in note for note in effect.notes)


@pytest.mark.parametrize("events", [0, 40])
def test_an_empty_cell_under_a_product(events):
    rows = [(0, 0, 0, 100), (0, 1, 0, 100 - events), (0, 1, 1, events), (1, 0, 0, 100)]
    model = causalq.Model(BACK_DOOR, variables={"y": [0, 1]}, regressions=["y ~ z*x"])
    effect = causalq.eid(model, {"y": 1}, do="x", **counted("zxy", rows))
    assert effect.p.tolist() == [0, None] and any("(z=1, x=1)" in note for note in effect.notes)


@pytest.mark.parametrize("seed", range(6))
def test_no_events_at_all(seed):
    rng = np.random.default_rng(seed)
    z = rng.lognormal(size=200)
    data = {"z": z, "x": (z + rng.normal(size=200) > 2).astype(int), "y": np.zeros(200, int)}
    effect = causalq.eid(causalq.Model(BACK_DOOR, variables={"z": "numeric"}), {"y": 1}, do="x", data=data)
    assert effect.p.tolist() == [0, 0] and all(effect.high > 0)
    assert any("y=1 never occurs" in note for note in effect.notes)
    assert not any("separation" in note for note in effect.notes)


def bell_and_mccaffrey(y, clusters):
    """The mean of y with its CR2 error and degrees of freedom, by the matrices of Imbens and Kolesár (2016)."""
    residual_maker, columns = np.eye(len(y)) - 1 / len(y), []
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        values, vectors = np.linalg.eigh(residual_maker[np.ix_(rows, rows)])
        columns.append(residual_maker[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T.sum(1) / len(y))
    matrix = np.array(columns)
    spectrum = np.linalg.eigvalsh(matrix @ matrix.T)
    return y.mean(), np.linalg.norm(matrix @ y), spectrum.sum() ** 2 / (spectrum @ spectrum)


@pytest.mark.parametrize("method", ["frequencies", "regression"])
def test_uneven_clusters_get_bell_and_mccaffreys_interval(method):
    rng, x = np.random.default_rng(0), UNEVEN % 2
    y = rng.normal(size=40)[UNEVEN] + rng.normal(size=len(x))
    effect = causalq.eid(MEASURED, "y", do="x", data={"x": x, "y": y, "k": UNEVEN}, cluster="k", method=method)
    for arm, mean in enumerate(effect.means):
        value, se, freedom = bell_and_mccaffrey(y[x == arm], UNEVEN[x == arm])
        assert (mean.value, mean.se) == pytest.approx((value, se))
        assert mean.high == pytest.approx(value + se * stats.t.ppf(0.975, freedom))
    assert "20 clusters with x=1 count as about 3.6" in effect.notes[0]  # 780^2 / (400^2 + 19 * 20^2)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cluster", "weights"])
@pytest.mark.parametrize("model", [ARROW, MEASURED], ids=["risk", "mean"])
def test_an_uneven_design_is_covered(design, model):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(150):
        column = UNEVEN if design == "cluster" else rng.lognormal(sigma=2.3, size=500)
        x = UNEVEN % 2 if design == "cluster" else np.arange(500) % 2
        y = rng.normal(size=len(x)) + (rng.normal(size=40)[UNEVEN] if design == "cluster" else 0)
        data = {"x": x, "y": y if model is MEASURED else (y > 0).astype(int), "k": column}
        effect = causalq.eid(model, "y", do="x", data=data, **{design: "k"})
        difference = effect.mean_differences[0] if model is MEASURED else effect.contrasts[0].difference
        covered += difference.low <= 0 <= difference.high
        assert "carry the answer" in effect.notes[0]
    assert covered >= 0.91 * 150


@pytest.mark.parametrize("method", METHODS)
def test_few_controls_resemble_the_treated(method):
    """Each control at z = 1 weighs 180 / 10, and each at z = 0 weighs 20 / 2000: 200^2 / (10 * 18^2 + 0.2) = 12."""
    cells = {(0, 0): 2000, (0, 1): 20, (1, 0): 10, (1, 1): 180}
    rows = [(z, x, y, n / 2) for (z, x), n in cells.items() for y in (0, 1)]
    ask = {"do": "x", "method": method, **counted("zxy", rows)}
    *others, note = causalq.eid(causalq.Model(BACK_DOOR), "y", among={"x": 1}, **ask).notes
    assert ["no interaction" in each for each in others] == [True] * (method == "regression")
    assert "the 2,010 with x=0 count as about 12" in note
    ask["data"]["n"] = 50
    notes = causalq.eid(causalq.Model(BACK_DOOR), "y", among={"x": 1}, **ask).notes
    assert not [note for note in notes if "no interaction" not in note]


@pytest.mark.parametrize("arms", [2, 3])
def test_rows_that_take_turns_raise_no_alarm(arms):
    rng, rows = np.random.default_rng(0), 20_000 * (arms - 1) + 6
    data = {"z": rng.normal(size=rows), "x": np.arange(rows) % arms, "y": rng.normal(size=rows)}
    model = causalq.Model(BACK_DOOR, variables={"z": "numeric", "y": "numeric"})
    assert not causalq.eid(model, "y", do="x", data=data).notes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("missing", ["drop", "available"])
def test_a_state_that_only_incomplete_rows_have(method, missing):
    rows = [(x, d, y) for x in (0, 1) for d, y in [(0, 0), (0, 1), (2, 0), (2, 1), (1, None)] * 13]
    model = causalq.Model(["x -> d -> y", "x -> y"], variables={"d": [0, 1, 2]})
    data = pd.DataFrame(rows, columns=[*"xdy"])
    notes = " ".join(causalq.eid(model, "y", do=["x", "d"], data=data, method=method, missing=missing).notes)
    assert "no unit with complete data" in notes and "no unit in the" not in notes


def test_a_value_whose_rows_were_left_out_is_no_slip():
    rows = [(x, y) for x in "ab" for y in (0, 1)] * 10 + [("c", 1)] + [("c", None)] * 26 + [("d", None)] * 5
    notes = " ".join(causalq.eid(ARROW, "y", do="x", data=pd.DataFrame(rows, columns=[*"xy"])).notes)
    assert "26 of the 27 rows with 'c' and 5 of the 5 rows with 'd' were left out" in notes and "alone" not in notes


def test_a_bootstrap_with_a_path_object_among_the_import_paths(monkeypatch):
    ask = {"data": {"x": [0, 1] * 20, "y": [0, 1, 1, 1, 0] * 8}, "bootstrap": 12, "seed": 1}
    alone = causalq.eid(ARROW, "y", do="x", **ask)
    monkeypatch.setattr(sys, "path", [*sys.path, Path("somewhere")])
    monkeypatch.setattr(jobs, "cores", lambda: 2)
    monkeypatch.setattr(jobs, "ALONE_SECONDS", 0)
    np.testing.assert_allclose(causalq.eid(ARROW, "y", do="x", **ask).se, alone.se)


def test_a_small_regression_runs_on_one_blas_thread(monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    seen, eigh = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: seen.update(threads()) or eigh(matrix))
    with threadpool_limits(2):
        before = threads()
        if before != {2}:
            pytest.skip("the threads of this BLAS cannot be set")
        causalq.eid(MEASURED, "y", do="x", data={"x": [0, 1] * 20, "y": np.arange(40.0)})
        assert seen == {1} and threads() == before


def test_a_state_that_is_asked_for_and_was_left_out():
    data = {"x": [0, 0, 0, 1, 1, 1], "y": [0, 1, 1, None, None, None]}
    with pytest.raises(causalq.InputError, match="every row with x=1 was left out"):
        causalq.eid(ARROW, "y", do={"x": 1}, data=data)
