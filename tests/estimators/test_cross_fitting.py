"""The doubly robust method with a learner, and on data that give it trouble."""

import shlex

import numpy as np
import pandas as pd
import pytest
from pages import part
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import causalq
from causalq.data.units import Units
from causalq.estimators.nuisance.nuisances import dealt

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
MODEL = causalq.Model(["a -> {x y}", "x -> y"], variables={"a": "numeric", "y": "numeric"})
BINARY = causalq.Model(["a -> {x y}", "x -> y"], variables={"a": "numeric", "x": [0, 1], "y": [0, 1]})


def curved(rows=1500, seed=0):
    """The effect is 1, and main effects give about 1.8."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(-2, 2, rows)
    x = (rng.logistic(size=rows) < 0.6 * a**2 - 0.8).astype(int)
    return pd.DataFrame({"a": a, "x": x, "y": x + a**2 + rng.normal(size=rows)})


def robust(data, model=MODEL, **options):
    return causalq.eid(model, "y", do="x", data=data, method="doubly-robust", **options)


def test_a_curved_study_in_any_order_and_with_any_seed():
    data = curved()
    effect = robust(data)
    (first,), (shuffled,) = effect.mean_differences, robust(data.sample(frac=1, random_state=1)).mean_differences
    assert abs(first.value - 1) < 3 * first.se < 0.2 and not effect.notes
    assert effect.learner == "flexible" and not effect.regressions
    assert shuffled.value == pytest.approx(first.value, abs=1e-6)
    assert 0 < abs(robust(data, seed=5).mean_differences[0].value - first.value) < first.se / 2


def units(counts, x, clusters=None):
    return Units(
        {"x": np.array(x), "a": np.arange(len(x), dtype=float)}, np.array(counts, float), np.ones(len(x)), clusters
    )


def test_each_fold_has_its_share_of_a_small_arm():
    x = np.arange(100) % 20 == 0
    folds = dealt(units([1] * 100, x.astype(int)), ["x"], seed=0)
    assert sorted(folds.folds[x[folds.rows]]) == [0, 1, 2, 3, 4] and set(np.bincount(folds.folds)) == {20}


def test_the_units_of_a_counted_row_are_split_whole():
    counts = np.array([1, 2, 13, 10**12, 0])
    folds = dealt(units(counts, [0, 0, 1, 1, 1]), ["x"], seed=0)
    split = {row: sorted((counts[row] * folds.shares[folds.rows == row]).round(3)) for row in range(5)}
    assert split == {0: [1], 1: [1, 1], 2: [2, 2, 3, 3, 3], 3: [2e11] * 5, 4: []}


def test_a_cluster_stays_in_one_fold_and_the_arms_are_spread():
    clusters = np.arange(100) // 5
    folds = dealt(units([1] * 100, (clusters < 5).astype(int), clusters), ["x"], seed=0)
    of_clusters = pd.Series(folds.folds).groupby(clusters[folds.rows])
    assert of_clusters.nunique().max() == 1 and sorted(of_clusters.first()[:5]) == [0, 1, 2, 3, 4]


def test_a_learner_that_memorises_never_sees_the_row_that_it_predicts():
    """On pure noise, a treated row's term m1 - m0 + 2 (y - m1) has the variance 6. In its own sample it would be 2."""
    data = curved().assign(y=lambda rows: np.random.default_rng(1).normal(size=len(rows)))
    effect = robust(data, learner=(KNeighborsRegressor(1), LogisticRegression()))
    assert effect.learner == "KNeighborsRegressor and LogisticRegression"
    assert effect.mean_differences[0].se == pytest.approx(np.sqrt(6 / len(data)), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": "forest"}, "not a learner"),
        ({"learner": LinearRegression}, "a learner is"),
        ({"learner": (LinearRegression(), LinearRegression())}, "a learner is"),
        ({"learner": LinearRegression()}, "classifier"),
        ({"learner": (KNeighborsRegressor(10**6), LogisticRegression())}, "KNeighborsRegressor"),
        ({"learner": "linear", "method": "regression"}, "goes with --method"),
    ],
)
def test_a_learner_that_cannot_serve(options, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(MODEL, "y", do="x", data=curved(100), **options)


@pytest.mark.parametrize("learner", ["flexible", "linear"])
def test_a_covariate_that_decides_the_treatment(learner):
    effect = robust(curved(600).assign(x=lambda rows: (rows.a > 0).astype(int)), learner=learner)
    assert any("almost no probability" in note and "not to be trusted" in note for note in effect.notes)
    assert all(row.unsupported > 0.3 for row in effect.overlap)


@pytest.mark.parametrize("learner", ["flexible", "linear"])
def test_an_arm_that_nobody_received_is_undefined(learner):
    model = causalq.Model(["a -> {x y}", "x -> y"], variables={"a": "numeric", "y": "numeric", "x": [0, 1, 2]})
    effect = robust(curved(300), model, learner=learner)
    assert [mean.value is None for mean in effect.means] == [False, False, True]
    assert effect.overlap[2].units == 0
    assert any("no unit in the data has its treatment" in note for note in effect.notes)


def test_an_arm_of_one_unit_is_missing_from_a_fold_and_gets_a_note():
    effect = robust(curved(200).assign(x=[1] + [0] * 199))
    assert any("x=1" in note for note in effect.notes)


@pytest.mark.parametrize("learner", ["flexible", "linear"])
def test_an_arm_with_no_events_stays_a_chance_and_keeps_an_interval(learner):
    data = curved(400).assign(y=lambda rows: ((rows.y > 2) & (rows.x == 0)).astype(int))
    effect = robust(data, BINARY, learner=learner)
    assert effect.p.min() >= 0 and effect.p.sum(1) == pytest.approx(1)
    assert effect.p[1, 1] < 0.005 and 1.5 < effect.high[1, 1] * data.x.sum() < 8  # about the rule of three


def test_a_capped_weight_is_told():
    data = curved(600).assign(x=lambda rows: (4 * rows.a + np.random.default_rng(1).logistic(size=600) > 0).astype(int))
    data.loc[data.a.idxmin(), "x"] = 1
    effect = robust(data, learner="linear")
    assert effect.overlap[1].capped_units >= 1 and any("capped" in note for note in effect.notes)


def test_the_text_the_json_and_the_report(cli, write, report):
    write("g.yaml", "{variables: {a: numeric, y: numeric}, edges: ['a -> {x y}', x -> y]}")
    curved(300).to_csv("d.csv", index=False)
    query = ["g.yaml", "--data", "d.csv", "--do", "x", "--target", "y", "--learner", "linear"]
    assert "Overlap" in cli("eid", *query).out
    answer = cli("eid", *query, "--format", "json").json
    assert answer["method"] == "doubly-robust" and [row["do"] for row in answer["overlap"]] == [{"x": "0"}, {"x": "1"}]
    assert answer["balance"][0].keys() == {"variable", "before", "after"}
    page = report(*query)
    assert "--learner linear" in part(page, "again") and "Overlap" in "".join(page.itertext())


def test_two_wrong_formulas_get_a_note_whose_advice_works():
    data = curved()
    (note,) = robust(data, learner="linear").notes
    formulas = shlex.split(note.partition("for that estimate, ")[2])[1::2]
    richer = causalq.Model(["a -> {x y}", "x -> y"], variables={"a": "numeric", "y": "numeric"}, regressions=formulas)
    assert "reject the formulas for x and y" in note and "--learner flexible" in note
    for effect in (robust(data, richer, learner="linear"), robust(data, learner="flexible")):
        assert effect.mean_differences[0].value == pytest.approx(1, abs=0.15) and not effect.notes


@pytest.mark.parametrize("learner", ["flexible", "linear"])
def test_a_covariate_with_states_that_is_the_treatment(learner):
    data = curved(600).assign(a=lambda rows: rows.x)
    effect = robust(data, causalq.Model(["a -> {x y}", "x -> y"], variables={"y": "numeric"}), learner=learner)
    assert effect.mean_differences[0].value is None or any("not to be trusted" in note for note in effect.notes)
