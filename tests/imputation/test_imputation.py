"""Missing values, imputed. Each truth comes from the equations that made the data, or from the data before the gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from seeds import slow

import causalq
from causalq import progress

pytestmark = pytest.mark.usefixtures("flags")

EDGES = ["{a b} -> {x y}", "x -> y"]
FORMULA = "y ~ x * a + x * b + b^2"


def model_of(edges=EDGES, numeric="a b y", **sections):
    return causalq.Model(edges, variables=dict.fromkeys(numeric.split(), "numeric"), **sections)


def confounded(rows=3000, seed=0):
    """The ATE is 1. The confounder b is U-shaped, and both confounders modify the effect."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=rows)
    b = 0.5 * a + rng.uniform(-1.6, 1.6, rows)
    x = rng.binomial(1, expit(0.4 * a + 0.5 * b + 0.5 * (b**2 - 1)))
    y = x * (1 + 0.7 * a + 0.7 * b) + a + b + b**2 + rng.normal(size=rows)
    return pd.DataFrame({"a": a, "b": b, "x": x, "y": y})


def hidden(frame, name, log_odds, seed=1):
    return frame.assign(**{name: frame[name].mask(np.random.default_rng(seed).random(len(frame)) < expit(log_odds))})


def by_the_outcome(frame):
    return hidden(frame, "b", 0.4 * frame.x * frame.y - 1.5)


def ate(data, model=None, **options):
    effect = causalq.eid(model or model_of(regressions=[FORMULA]), "y", do="x", data=data, **options)
    return effect.mean_differences[0], effect


def assert_mends(answer, whole, gappy, errors=3):
    """Complete cases are far from the answer of the whole data, and imputation is near to it."""
    truth, dropped, imputed = answer(whole), answer(gappy), answer(gappy, missing="impute")
    assert abs(dropped.value - truth.value) > errors * truth.se
    assert abs(imputed.value - truth.value) < 1.5 * truth.se
    assert 0.9 * truth.se < imputed.se < 1.8 * truth.se


def test_a_curved_confounder_that_is_missing_by_the_outcome():
    whole = confounded()
    assert_mends(lambda data, **options: ate(data, **options)[0], whole, by_the_outcome(whole))


@pytest.mark.parametrize("options", [slow({"method": "doubly-robust"})])
def test_the_imputation_finds_curves_that_no_formula_names(options):
    whole = confounded()
    assert_mends(lambda data, **more: ate(data, model_of(), **options, **more)[0], whole, by_the_outcome(whole))


def test_the_result_says_what_was_imputed(cli):
    data = by_the_outcome(confounded(600))
    data.to_csv("d.csv", index=False)
    asked = (
        "estimate",
        "--data",
        "d.csv",
        "--treatment",
        "x",
        "--outcome",
        "y",
        "--adjust",
        "a,b",
        "--learner",
        "linear",
    )
    lacking = int(data.b.isna().sum())
    answer = cli(*asked, "--imputations", "4", "--format", "json").json
    assert (answer["n"], answer["rows"]["used"], answer["rows"]["complete"]) == (600, 600, 600 - lacking)
    assert (answer["imputation"]["copies"], answer["imputation"]["imputed"]) == (4, {"b": lacking})
    ran = cli(*asked, "--imputations", "4")
    assert "Rubin's rules over 4 imputations" in " ".join(ran.out.split())
    assert f"imputed, in b ({lacking}). That assumes that they are missing at random" in " ".join(ran.err.split())


def test_it_is_seeded_and_shows_progress():
    data = by_the_outcome(confounded(400))
    heard = set()
    with progress.heard_by(lambda activity, _: heard.add(activity)):
        first = ate(data, missing="impute")[0]
    assert first == ate(data, missing="impute")[0] != ate(data, missing="impute", seed=1)[0]
    assert {"Imputing", "Estimating from each imputation"} <= heard


def test_more_missing_information_gets_more_imputations():
    whole = confounded(600)
    little, much = (ate(hidden(whole, "x", np.full(600, odds)), missing="impute")[1].imputation for odds in (-5.5, 1.2))
    assert little.copies == 2 and little.missing_information < 0.05
    assert much.copies >= 20 and much.missing_information > 0.2


def test_a_missing_outcome_is_weighted_and_not_drawn():
    whole = confounded(500)
    data = hidden(whole, "y", whole.a - 1)
    (imputed, effect), (available, _) = (ate(data, missing=how) for how in ("impute", "available"))
    assert imputed == available and effect.imputation is None


def test_complete_data_give_what_they_would_anyway():
    assert ate(confounded(300), missing="impute")[0] == ate(confounded(300))[0]


def test_a_side_effect_that_explains_a_missing_outcome_is_used():
    rng = np.random.default_rng(0)
    x, frailty = rng.binomial(1, 0.5, 3000), rng.normal(size=3000)
    whole = pd.DataFrame({"x": x, "s": x + frailty, "y": x + frailty + 0.5 * rng.normal(size=3000)})
    model = model_of(["x -> {s y}", "s <-> y"], "s y")
    gappy = hidden(whole, "y", 1.5 * whole.s - 2)
    assert_mends(lambda data, **options: ate(data, model, **options)[0], whole, gappy)


def discrete(rows=20_000):
    rng = np.random.default_rng(0)
    c = rng.integers(3, size=rows)
    x = rng.binomial(1, expit(c - 1.0))
    whole = pd.DataFrame({"c": c, "x": x, "y": rng.binomial(1, expit(x * (c - 0.5) - 0.6 * (c == 1)))})
    return whole, hidden(whole, "c", 2.0 * whole.x * whole.y - 1.5)


def risk_difference(data, **options):
    effect = causalq.eid(causalq.Model(["c -> {x y}", "x -> y"]), {"y": 1}, do="x", data=data, **options)
    return effect.contrasts[0].difference


@pytest.mark.parametrize("method", ["likelihood", "frequencies", "doubly-robust"])
def test_categories_agree_with_the_maximum_likelihood_of_the_incomplete_table(method):
    """Given x and y, c is missing completely at random, so P(c | x, y) comes from the complete cases."""
    _, data = discrete()
    joint = data.dropna().groupby(["x", "y"]).c.value_counts(normalize=True) * data.value_counts(["x", "y"], True)
    risks = joint.xs(1, level="y") / joint.groupby(["x", "c"]).sum()
    expected = ((risks[1] - risks[0]) * joint.groupby("c").sum()).sum()
    found = risk_difference(data, missing="impute", method=method, imputations=10)
    assert abs(found.value - expected) < 0.4 * found.se < 0.004


def test_counted_rows_are_imputed_unit_by_unit():
    _, data = discrete(4000)
    counted = data.groupby(list(data), dropna=False).size().rename("n").reset_index()
    assert risk_difference(counted, count="n", missing="impute") == risk_difference(data, missing="impute")


def test_em_needs_no_imputations():
    _, data = discrete(2000)
    imputed, available = (risk_difference(data, missing=how, method="hidden-causes") for how in ("impute", "available"))
    assert imputed == available


def test_a_cost_that_is_often_zero_keeps_its_shape():
    from causalq.api.arguments import study_in
    from causalq.data.study import Needs
    from causalq.imputation.samples import sample_with_copies
    from causalq.model.query import Query
    from causalq.results.model import core_of

    rng = np.random.default_rng(0)
    a = rng.normal(size=3000)
    b = rng.binomial(1, expit(a)) * np.exp(0.5 * a + rng.normal(size=3000))
    whole = pd.DataFrame({"a": a, "b": b, "x": rng.binomial(1, 0.5, 3000), "y": np.log1p(b) + rng.normal(size=3000)})
    data = hidden(whole, "b", whole.y - 1.5)
    study = study_in({"data": data, "missing": "impute", "imputations": None})
    needs = Needs([("a", "b", "x", "y")], query=Query(("y",), ("x",), (), {}), imputable=frozenset("abx"))
    completed = sample_with_copies(study, core_of(model_of()).for_data(), needs).rows.columns["b"]
    drawn, lost = completed[data.b.isna()], b[data.b.isna()]
    assert (completed[data.b.notna()] == data.b.dropna()).all() and drawn.min() == 0
    assert np.mean(drawn == 0) == pytest.approx(np.mean(lost == 0), abs=0.05)
    assert np.log1p(drawn).mean() == pytest.approx(np.log1p(lost).mean(), abs=0.08)
    assert abs(np.log1p(data.b).mean() - np.log1p(lost).mean()) > 0.2


@pytest.mark.parametrize("has_late_entry", [False, True])
def test_the_time_to_an_event(has_late_entry):
    rng = np.random.default_rng(0)
    b = rng.normal(size=3000)
    x = rng.binomial(1, expit(b))
    dies, leaves = rng.exponential(size=(2, 3000)) / [0.2 * np.exp(b - 0.5 * x), 0.1 * np.exp(0.4 * b)]
    whole = pd.DataFrame({"b": b, "x": x, "t": np.minimum(dies, leaves), "d": (dies < leaves).astype(int)})
    whole = whole.assign(start=rng.uniform(-1, 1, 3000).clip(0) * has_late_entry).query("t > start")
    options = {"duration": "t", "adjust": "b", "at": {"d": [3]}, "method": "regression"}
    options |= {"entry": "start"} if has_late_entry else {}

    def answer(data, missing="drop"):
        return causalq.estimate(data, "x", {"d": 1}, missing=missing, **options).contrasts[-1].difference

    assert_mends(answer, whole, hidden(whole, "b", 2.0 * whole.d * whole.x - 2))


def test_a_gap_in_a_cohort_does_not_end_the_record():
    rng = np.random.default_rng(0)
    columns, level, is_alive = {}, np.zeros(3000), np.ones(3000, bool)
    for wave in range(3):
        level = 0.7 * level + rng.normal(size=3000)
        drug = rng.binomial(1, expit(level))
        died = rng.binomial(1, expit(level - drug - 1.5))
        own = {"level": level, "drug": drug, "died": died}
        columns |= {f"{name}_{wave}": np.where(is_alive, values, np.nan) for name, values in own.items()}
        is_alive &= died == 0
    whole = gappy = pd.DataFrame(columns)
    for wave in (1, 2):
        gappy = hidden(gappy, f"level_{wave}", 2.5 * whole[f"died_{wave}"] * (1 - whole[f"drug_{wave}"]) - 2.5, wave)
    edges = ["level[t-1] -> level[t] -> {drug[t] died[t]}", "drug[t] -> died[t]"]
    model = causalq.Model(edges, variables={"level[t]": "numeric", "died[t]": "event"}, waves=3)

    def effect(data, **options):
        return causalq.eid(model, {"died": 1}, do="drug", data=data, method="regression", **options)

    assert_mends(lambda data, **options: effect(data, **options).contrasts[-1].difference, whole, gappy)
    gaps = {f"level[{wave}]": (gappy[f"level_{wave}"].isna() & whole[f"level_{wave}"].notna()).sum() for wave in (1, 2)}
    assert effect(gappy, missing="impute", imputations=2).imputation.imputed == gaps
    assert any("--missing impute" in note for note in effect(gappy).notes)


def test_natural_effects_with_a_missing_mediator():
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.5, 3000)
    m = x + rng.normal(size=3000)
    whole = pd.DataFrame({"x": x, "m": m, "y": x + m + 0.5 * x * m + rng.normal(size=3000)})
    model = model_of(["x -> m -> y", "x -> y"], "m y", regressions=["y ~ x * m"])

    def answer(data, **options):
        found = causalq.mediate(model, "y", do="x", through="m", data=data, method="regression", **options)
        return found.mean_effects[0].indirect

    assert_mends(answer, whole, hidden(whole, "m", 0.6 * whole.y - 2))


@pytest.mark.parametrize(
    ("options", "name"),
    [({"method": "regression"}, "b"), ({"learner": "linear"}, "b"), ({"method": "regression"}, "y")],
)
def test_an_instrument(options, name):
    rng = np.random.default_rng(0)
    b, frailty = rng.normal(size=(2, 4000))
    z = rng.binomial(1, expit(b))
    x = (3 * z + frailty + rng.normal(size=4000) > 1.5).astype(int)
    whole = pd.DataFrame({"b": b, "z": z, "x": x, "y": x + b + frailty})
    model = model_of(["b -> {z y}", "z -> x -> y", "x <-> y"], "b y")

    def answer(data, **more):
        return causalq.iv(model, "y", do="x", data=data, **options, **more).effects[0]

    assert_mends(answer, whole, hidden(whole, name, 0.8 * z * whole.y - 1.5 if name == "b" else 3.0 * z * x - 2.5))


def test_clusters_lend_a_covariate_that_they_share():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(60), 20)
    b = rng.normal(size=60)[site]
    x = rng.binomial(1, expit(b))
    whole = pd.DataFrame({"site": site, "b": b, "x": x, "y": x + 2 * b + rng.normal(size=1200)})
    model = model_of(["b -> {x y}", "x -> y"], "b y")
    imputed, effect = ate(hidden(whole, "b", np.zeros(1200)), model, missing="impute", cluster="site")
    assert imputed.value == pytest.approx(ate(whole, model, cluster="site")[0].value, abs=0.01)
    assert effect.imputation.missing_information < 0.05


def test_the_bootstrap_is_shared_among_the_copies():
    data = by_the_outcome(confounded(500))
    plain, redrawn = (ate(data, missing="impute", imputations=5, bootstrap=count)[0] for count in (None, 300))
    assert redrawn.value == plain.value and redrawn.low != plain.low
    assert (redrawn.low, redrawn.high) == pytest.approx((plain.low, plain.high), abs=0.6 * plain.se)


def test_cases_on_a_curve_are_pooled_too():
    data = by_the_outcome(confounded(500))
    options = {"do": "x", "given": "a", "data": data, "missing": "impute", "imputations": 3, "method": "regression"}
    model = model_of(regressions=[FORMULA])
    cases = causalq.eid(model, "y", cases={"a": [0.5]}, **options)
    means = causalq.eid(model, "y", at={"a": [0.5]}, **options).means
    assert cases.mean.ravel().tolist() == pytest.approx([each.value for each in means])
    assert cases.se.ravel().tolist() == pytest.approx([each.se for each in means])


def test_sensitivity_is_about_the_pooled_estimate():
    data = by_the_outcome(confounded(500))
    found = causalq.sensitivity(model_of(regressions=[FORMULA]), "y", do="x", data=data, missing="impute")
    assert found.robustness[0].estimate.value == pytest.approx(ate(data, missing="impute")[0].value)


def test_the_report_has_the_complete_cases_beside_the_answer(tmp_path):
    data = by_the_outcome(confounded(500))
    causalq.report(model_of(regressions=[FORMULA]), tmp_path / "r.html", "y", do="x", data=data, missing="impute")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    complete = data.b.count()
    assert "units imputed" in page and f">{500 - complete}<" in page
    assert f"complete cases, {complete} units: {ate(data)[0].value:.2f}" in page.replace("+", "")


@pytest.mark.parametrize("missing", ["drop", "available"])
def test_losing_rows_to_a_covariate_points_to_imputation(missing):
    whole = confounded(1000)

    def points(data):
        return any("--missing impute" in note for note in ate(data, missing=missing)[1].notes)

    assert points(whole.assign(b=whole.b.mask(whole.index < 51)))
    assert not points(whole.assign(b=whole.b.mask(whole.index < 49)))
    assert not points(whole.assign(y=whole.y.mask(whole.index < 300)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(b=d.b.mask(d.index >= 20)), "b is recorded for only 20 of 400 units"),
        (
            lambda d: d.assign(a=d.a.mask(d.index < 200), b=d.b.mask(d.index >= 200)),
            "a and b are never recorded together",
        ),
        (lambda d: d.assign(b=d.b.mask(d.x == 1)), "b is never recorded where x=1"),
    ],
)
def test_what_cannot_be_imputed_is_refused(change, message):
    with pytest.raises(causalq.InputError, match=message):
        ate(change(confounded(400)), missing="impute")


def test_no_row_need_be_complete():
    """Each unit was asked two of three questions."""
    whole = confounded(900).assign(c=lambda d: np.sin(d.index))
    data = whole.assign(**{name: whole[name].mask(whole.index % 3 == k) for k, name in enumerate("abc")})
    model = model_of(["{a b c} -> {x y}", "x -> y"], "a b c y", regressions=[f"{FORMULA} + c"])
    found, effect = ate(data, model, missing="impute", imputations=5)
    assert effect.n == 900 and abs(found.value - ate(whole, model)[0].value) < 2 * found.se < 0.3


def test_a_question_that_was_skipped_for_a_whole_group_gets_a_note():
    whole = confounded(400)
    data = whole.assign(a=(whole.a > 0).astype(int), b=whole.b.mask(whole.a > 0))
    notes = ate(data, model_of(numeric="b y"), missing="impute", imputations=2)[1].notes
    assert any("no value at all of b where a=1" in note for note in notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imputations": 5}, "--imputations goes with --missing impute"),
        ({"missing": "impute", "imputations": 1}, "from 2 to 1,000"),
        ({"imputed": "copy", "missing": "impute", "imputations": 5}, "has no use with it"),
    ],
)
def test_flags_that_do_not_go_together(options, message):
    with pytest.raises(causalq.InputError, match=message):
        ate(confounded(50), **options)


def test_bounds_take_no_imputations():
    with pytest.raises(causalq.InputError, match="Use --missing available"):
        causalq.bounds(causalq.Model(["x -> y", "x <-> y"]), "y", do="x", data=discrete(50)[1], missing="impute")


def test_a_report_gives_no_bounds_from_one_copy(tmp_path):
    model = causalq.Model(["x -> y", "x <-> y"])
    data = discrete(200)[1].assign(x=lambda d: d.x.mask(d.c.isna()))
    notes = causalq.report(model, tmp_path / "r.html", "y", do="x", data=data, missing="impute")
    assert any("bounds cannot be pooled over imputations" in note for note in notes)


def test_a_covariate_that_one_arm_of_a_subgroup_lacks():
    whole = confounded(400).assign(a=lambda d: (d.a > 0).astype(int))
    data = whole.assign(b=whole.b.mask((whole.a == 1) & (whole.x == 1)))
    options = {"model": model_of(numeric="b y"), "missing": "impute", "imputations": 2}
    with pytest.raises(causalq.InputError, match="b is never recorded where x=1 and a=1"):
        ate(data, given="a", **options)
    assert any("no value at all of b where x=1 and a=1" in note for note in ate(data, **options)[1].notes)


def test_a_covariate_with_many_categories():
    """The site shifts the outcome by far more than the noise, so the outcome tells which it was."""
    rng = np.random.default_rng(0)
    site = rng.integers(15, size=900)
    x = rng.binomial(1, expit((site - 7) / 5))
    whole = pd.DataFrame({"b": site, "x": x, "y": x + 0.4 * site + rng.normal(size=900)})
    model = causalq.Model(["b -> {x y}", "x -> y"], variables={"y": "numeric"}, regressions=["y ~ x + b"])
    gappy = hidden(whole, "b", 3 * x * (whole.y - 0.4 * 9 - 1 > 0) - 3.0)
    found = ate(gappy, model, missing="impute", imputations=3)[0]
    assert abs(found.value - ate(whole, model)[0].value) < 2 * found.se < 0.4


def test_a_nearly_empty_column_gets_no_advice_that_would_be_refused():
    whole = confounded(400)
    notes = ate(whole.assign(b=whole.b.mask(whole.index >= 30)))[1].notes
    assert any("can be far off" in note for note in notes) and not any("impute" in note for note in notes)
