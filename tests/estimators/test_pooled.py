"""A formula with `t` is fitted once, to all the waves. Expected values are statsmodels' fits to the stacked rows."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial, Poisson

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
LONG = {"id": "id", "time": "month"}
BASELINE = ["{c age} -> {x died[t]}", "x -> died[t]"]
VARYING = ["{ill[t-1] drug[t-1]} -> ill[t] -> {drug[t] lost[t] died[t]}", "drug[t-1] -> drug[t] -> died[t]"]
ENDS = {"died[t]": "event", "lost[t]": "censoring"}
POOLED = ["died[t] ~ t + ill + drug", "lost[t] ~ t + ill", "drug[t] ~ t + ill + drug[t-1]"]
POOLED += ["ill[t] ~ t + ill[t-1] + drug[t-1]"]


def trial(units=300, waves=6, seed=0):
    """About three events a wave."""
    rng = np.random.default_rng(seed)
    c = rng.integers(2, size=units)
    age = rng.normal(size=units)
    x = (rng.logistic(size=units) < c - 0.5) * 1
    died = rng.logistic(size=(waves, units)) < -4.8 + c - 0.5 * x + 0.3 * age
    of_units = pd.DataFrame({"id": range(units), "c": c, "age": age, "x": x, "w": rng.uniform(0.5, 2, units)})
    rows = pd.concat(of_units.assign(month=t, died=died[t] * 1)[~died[:t].any(0)] for t in range(waves))
    return rows.reset_index(drop=True)


def cohort(units=600, waves=4, seed=0):
    rng = np.random.default_rng(seed)
    ill = drug = np.zeros(units)
    is_present = np.ones(units, bool)
    parts = []
    for month in range(waves):
        before = {"was_ill": ill, "had_drug": drug}
        ill = (rng.logistic(size=units) < 1.5 * ill - drug - 0.3) * 1
        drug = (rng.logistic(size=units) < ill + drug - 1) * 1
        lost = (rng.logistic(size=units) < ill - 3.5) * 1
        died = np.where(lost, np.nan, rng.logistic(size=units) < ill - 0.5 * drug - 3.3)
        row = {"id": range(units), "month": month, "ill": ill, "drug": drug, "lost": lost, "died": died}
        parts.append(pd.DataFrame(row | before)[is_present])
        is_present &= died == 0
    return pd.concat(parts, ignore_index=True)


def trial_model(*formulas, waves=6):
    return causalq.Model(BASELINE, variables={"age": "numeric", "died[t]": "event"}, waves=waves, regressions=formulas)


def risks(rows, formula="died[t] ~ t + c + age + x", **options):
    options = {"method": "regression", **LONG, **options}
    return causalq.eid(trial_model(formula), {"died": 1}, do="x", data=rows, **options)


def curves(rows, formulas=POOLED, **options):
    model = causalq.Model(VARYING, variables=ENDS, waves=4, regressions=formulas)
    return causalq.eid(model, {"died": 1}, do="drug", data=rows, **LONG, **{"method": "regression", **options})


def logistic(formula, rows, weights=None):
    return smf.glm(formula, rows, family=Binomial(), var_weights=weights).fit(tol=1e-12)


def g_formula(fit, rows, coefficients=None):
    """Return arms by times by units: 1 - prod(1 - h)."""
    first = rows[rows.month == 0]
    grid = pd.concat(first.assign(x=x, month=t) for x in (0, 1) for t in range(6))
    if coefficients is not None:
        fit._results.params = coefficients
    return 1 - (1 - fit.predict(grid).to_numpy().reshape(2, 6, -1)).cumprod(1)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("t + x", "month + x"), ("t + t^2 + x + x:t", "month * x + I(month**2)"), ("C(t) + x", "C(month) + x")],
)
def test_with_baseline_covariates_it_is_the_pooled_logistic_g_formula(ours, theirs):
    rows = trial()
    expected = g_formula(logistic(f"died ~ c + age + {theirs}", rows), rows).mean(-1)
    np.testing.assert_allclose(risks(rows, f"died[t] ~ c + age + {ours}").p, expected, rtol=1e-6)


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster": "site"}])
def test_a_units_influence_adds_over_its_waves(design):
    rows = trial().assign(site=lambda own: own.id // 3)
    weights = rows.w if "weights" in design else 1 + 0 * rows.w
    fit = logistic("died ~ month + c + age + x", rows, weights)
    shares = weights[rows.month == 0].to_numpy() / weights[rows.month == 0].sum()
    matrix = fit.model.exog
    hazards = fit.fittedvalues.to_numpy()
    best = fit.params.to_numpy().copy()
    scores = pd.DataFrame(matrix * (weights * (rows.died - hazards)).to_numpy()[:, None]).groupby(rows.id).sum()
    information = (matrix.T * weights.to_numpy() * hazards * (1 - hazards)) @ matrix
    own = g_formula(fit, rows)
    slopes = np.stack([(g_formula(fit, rows, best + 1e-6 * step) - own) @ shares / 1e-6 for step in np.eye(5)], -1)
    influence = (own - (own @ shares)[..., None]) * shares + slopes @ np.linalg.solve(information, scores.to_numpy().T)
    influence = influence.reshape(2, 6, -1, 3 if "cluster" in design else 1).sum(-1)
    found = risks(rows, **design)
    np.testing.assert_allclose(found.p, own @ shares, rtol=1e-6)
    np.testing.assert_allclose(found.se, np.sqrt((influence**2).sum(-1)), rtol=0.006)


def test_a_pooled_covariate_is_summed_out_by_its_fit():
    """Wave 0 has no lagged terms, so it has an intercept of its own."""
    rows = cohort()
    hazard = logistic("died ~ month + ill + drug", rows.dropna())
    illness = logistic("ill ~ month + was_ill + had_drug + I(month == 0)", rows)
    expected = np.zeros((2, 4))
    for drug in (0, 1):
        alive = np.array([1 - rows.ill[rows.month == 0].mean(), rows.ill[rows.month == 0].mean()])
        for month in range(4):
            grid = pd.DataFrame({"month": month, "ill": [0, 1], "was_ill": [0, 1], "drug": drug, "had_drug": drug})
            ill = alive @ illness.predict(grid) if month else alive[1]
            alive = np.array([alive.sum() - ill, ill]) * (1 - hazard.predict(grid).to_numpy())
            expected[drug, month] = 1 - alive.sum()
    np.testing.assert_allclose(curves(rows).p, expected, rtol=1e-6)


def test_the_doubly_robust_estimate_weighs_by_the_pooled_propensity_and_censoring():
    """One step of AIPW by hand, at wave 0, with fits that come from all the waves."""
    rows = cohort()
    first = rows[rows.month == 0]
    hazard = logistic("died ~ month + ill + drug", rows.dropna()).predict(first.assign(drug=1))
    treated = logistic("drug ~ month + ill + had_drug + I(month == 0)", rows).predict(first)
    lost = logistic("lost ~ month + ill", rows).predict(first)
    weights = first.drug / treated * (1 - first.lost) / (1 - lost)
    expected = hazard.mean() + (weights * (first.died - hazard)).sum() / weights.sum()
    found = curves(rows, method="doubly-robust", at={"died": 0})
    np.testing.assert_allclose(found.p[1], expected, rtol=1e-6)


@pytest.mark.parametrize("formulas", [POOLED, POOLED[:1]])
@pytest.mark.parametrize("options", [{}, pytest.param({"method": None, "learner": "linear"}, marks=pytest.mark.slow)])
def test_the_errors_are_the_derivatives_for_the_units_counts(formulas, options):
    """Units that are alike have one influence, so a few differences give the whole sandwich."""
    rows = cohort(400, 2).assign(lost=0).fillna({"died": 0})
    wide = rows.pivot(index="id", columns="month", values=["ill", "drug", "died"])
    wide.columns = [f"{name}_{month}" for name, month in wide.columns]
    wide = wide.fillna(-1).value_counts().reset_index().replace(-1, np.nan)
    model = causalq.Model(
        [VARYING[0].replace(" lost[t]", ""), VARYING[1]],
        variables={"died[t]": "event"},
        waves=2,
        regressions=[each.replace("t + ill + drug", "t + ill * drug") for each in formulas if "lost" not in each],
    )

    def asked(counts):
        data = wide.assign(count=counts)
        return causalq.eid(
            model, {"died[1]": 1}, do={"drug": 1}, data=data, **{"method": "regression", **options}, count="count"
        )

    counts = 1000 * wide["count"].to_numpy()
    found = asked(counts)
    slopes = np.array([asked(counts + step).p - found.p for step in np.eye(len(wide), dtype=int)]).ravel()
    np.testing.assert_allclose(found.se, np.sqrt(counts @ slopes**2), rtol=0.002)


@pytest.mark.parametrize("options", [{}, {"method": None, "learner": "linear"}])
def test_the_fit_does_not_depend_on_the_time_asked_for(options):
    rows = cohort()
    rows.loc[(rows.month == 2) & (rows.id % 9 == 0), "ill"] = np.nan
    whole = curves(rows, POOLED[:1], **options)
    model = causalq.Model(VARYING, variables=ENDS, waves=4, regressions=POOLED[:1])
    one = causalq.eid(model, {"died[1]": 1}, do="drug", data=rows, **LONG, **{"method": "regression", **options})
    np.testing.assert_allclose([one.p, one.se], [whole.p[:, 1], whole.se[:, 1]], rtol=1e-6)


def test_what_must_not_matter():
    """The order of the rows and of the formulas, wide or long, counts, and which state comes first."""
    rows = cohort()
    plain = curves(rows)
    wide = rows.pivot(index="id", columns="month", values=["ill", "drug", "lost", "died"])
    wide.columns = [f"{name}_{month}" for name, month in wide.columns]
    counted = wide.fillna(-1).value_counts().reset_index().replace(-1, np.nan)
    model = causalq.Model(VARYING[::-1], variables=ENDS, waves=4, regressions=POOLED[::-1])
    for other in (
        curves(rows.sample(frac=1, random_state=0).assign(ill=lambda own: 1 - own.ill)),
        causalq.eid(model, {"died": 1}, do="drug", data=counted, count="count", method="regression"),
    ):
        np.testing.assert_allclose([other.p, other.se], [plain.p, plain.se], rtol=1e-6)


def test_a_pooled_covariate_with_one_state():
    rows = cohort()
    hazard = logistic("died ~ month + drug", rows.dropna()).predict(pd.DataFrame({"month": range(4), "drug": 1}))
    np.testing.assert_allclose(curves(rows.assign(ill="no")).p[1], 1 - (1 - hazard).cumprod(), rtol=1e-6)


RULES = {"as now": {}, "if ill": {"drug[t] | ill[t]": {"ill[t]=0": [0.7, 0.3], "ill[t]=1": 1}}}


@pytest.mark.parametrize("method", [{"method": "regression"}, {"learner": "linear"}])
@pytest.mark.parametrize(
    ("kinds", "query"),
    [
        ({"died[t]": "event"}, {"policies": RULES}),
        ({"died[t]": "event"}, {"do": "drug", "given": {"died[0]": 0}}),
        ({"died[t]": "event", "lost[t]": "event"}, {"do": "drug"}),
        ({}, {"do": "drug[1]", "target": {"ill[2]": 1}, "missing": "available"}),
    ],
)
def test_with_a_coefficient_for_every_wave_and_cell_pooling_changes_nothing(kinds, query, method):
    rows = cohort(6000, 3).fillna({"died": 0})
    edges = ["ill[t-1] -> ill[t] -> drug[t]", "drug[t-1] -> ill[t]"]
    edges += [f"{{ill[t] drug[t]}} -> {name}" for name in kinds]
    if "lost[t]" not in kinds:
        rows = rows[~rows.id.isin(rows.id[rows.lost == 1])]
    terms = {"ill[t]": "ill[t-1] * drug[t-1]", "drug[t]": "ill"} | dict.fromkeys(kinds, "ill * drug")
    found = []
    for factor in ("", " * C(t)"):
        formulas = [f"{name} ~ {own}{factor}" for name, own in terms.items()]
        model = causalq.Model(edges, variables=kinds, waves=3, regressions=formulas)
        found.append(causalq.eid(model, **{"target": {"died[2]": 1}, **query}, data=rows, **LONG, **method))
    np.testing.assert_allclose([found[1].p, found[1].se], [found[0].p, found[0].se], rtol=1e-5)


def measured(units=200, waves=4):
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=units)
    y = 5 + np.cumsum(rng.normal(0.3 * x, 1, (waves, units)), axis=0)
    lagged = np.vstack([np.zeros(units), y[:-1]])
    frames = (pd.DataFrame({"id": range(units), "month": t, "x": x, "y": y[t], "lag": lagged[t]}) for t in range(waves))
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("shift", [0, 1000])
def test_a_numeric_series_with_a_lag(shift):
    rows = measured()
    fit = smf.ols("y ~ month + x + lag + I(month == 0)", rows).fit()
    means = [np.zeros(2)]
    for month in range(4):
        means.append(fit.predict(pd.DataFrame({"month": month, "x": [0, 1], "lag": means[-1]})).to_numpy())
    formulas = ["y[t] ~ t + x + y[t-1]"]
    model = causalq.Model(["{x y[t-1]} -> y[t]"], variables={"y[t]": "numeric"}, waves=4, regressions=formulas)
    found = causalq.eid(model, "y", do="x", data=rows.assign(y=rows.y + shift), method="regression", **LONG)
    np.testing.assert_allclose([each.value - shift for each in found.means], np.transpose(means[1:]).ravel(), rtol=1e-6)


@pytest.mark.parametrize("kind", ["numeric", {"link": "log"}, [0, 1]])
def test_a_series_with_no_events_has_the_errors_of_a_regression_clustered_by_unit(kind):
    rows = measured().assign(y=lambda own: (own.y > 5) * 1 if kind == [0, 1] else own.y.abs())
    family = None if kind == "numeric" else Binomial() if kind == [0, 1] else Poisson()
    fit = smf.glm("y ~ month + x", rows, family=family).fit(cov_type="cluster", cov_kwds={"groups": rows.id})
    expected = fit.get_prediction(pd.DataFrame({"month": 1, "x": [0, 1]}))
    model = causalq.Model(["x -> y[t]"], variables={"y[t]": kind}, waves=4, regressions=["y[t] ~ t + x"])
    found = causalq.eid(model, "y[1]", do="x", data=rows, mean=True, **LONG).means
    np.testing.assert_allclose([each.value for each in found], expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose([each.se for each in found], expected.se_mean, rtol=0.01)


@pytest.mark.slow
def test_the_bootstrap_draws_units():
    rows = trial(600)
    found = risks(rows, bootstrap=200, seed=0, at={"died": 5})
    np.testing.assert_allclose(found.se, risks(rows, at={"died": 5}).se, rtol=0.15)


@pytest.mark.parametrize("formula", ["died[t] ~ t + x", "died[t] ~ x"])
def test_right_weights_make_up_for_a_wrong_hazard_under_heavy_censoring(formula):
    rng = np.random.default_rng(0)
    c, x, lost, died = rng.random((4, 20_000))
    c = (c < 0.5) * 1
    lost = (lost < 0.1 + 0.5 * c) * 1
    data = {
        "c": c,
        "x": (x < 0.3 + 0.4 * c) * 1,
        "lost_0": lost,
        "died_0": np.where(lost, np.nan, died < 0.1 + 0.5 * c),
    }
    edges = ["c -> {x lost[t] died[t]}", "x -> died[t]"]
    model = causalq.Model(edges, variables=ENDS, waves=1, regressions=[formula])
    found = causalq.eid(model, {"died[0]": 1}, do="x", data=data, method="doubly-robust")
    np.testing.assert_allclose(found.p, 0.35, atol=0.025)


def advised(notes, words):
    (note,) = (note for note in notes if words in note)
    return shlex.split(note.rpartition("--regression ")[2])[0]


def test_waves_with_too_few_events_get_a_pooled_formula_that_works():
    rows = trial(200)
    notes = causalq.eid(trial_model(), {"died": 1}, do="x", data=rows, method="regression", **LONG).notes
    found = risks(rows, advised(notes, "too few events"))
    assert not found.notes and found.regressions == ("died[t] ~ t + age + c + x",)
    np.testing.assert_allclose(found.p, g_formula(logistic("died ~ month + c + age + x", rows), rows).mean(-1), 1e-6)


def test_a_wrong_trend_is_rejected_with_a_pooled_formula_that_works():
    rows = trial(3000)
    rows = rows.assign(died=rows.died | (rows.month == 2) & (rows.id % 10 == 0))
    rows = rows[rows.groupby("id").died.cumsum() - rows.died == 0]
    formula = advised(risks(rows, at={"died": 2}).notes, "reject the formula for died[t]")
    assert "spline(t)" in formula and not any("reject" in note for note in risks(rows, formula, at={"died": 2}).notes)


@pytest.mark.parametrize("name", ["m.yaml", "m.json"])
def test_it_is_saved_as_one_line_beside_the_waves_that_have_their_own(tmp_path, name):
    lines = ["died[t] ~ spline(t, 2) + C(t):x + c", *(f"died[{wave}] ~ c" for wave in range(3))]
    model = trial_model(*lines)
    causalq.save(model, tmp_path / name)
    assert re.findall(r"died\[\w\] ~ [^'\"\n]*", (tmp_path / name).read_text()) and set(model.regressions) == set(lines)
    assert (tmp_path / name).read_text().count("~") == 4
    assert (
        set(causalq.load(tmp_path / name).regressions) == set(trial_model(*model.regressions).regressions) == set(lines)
    )


def test_a_variable_named_t_stays_a_variable():
    rows = trial()
    edges = [edge.replace("x", "t") for edge in BASELINE]
    for formula, theirs in (("t + c + age", "x + c + age"), ("t_ + t + c + age", "t + x + c + age")):
        variables = {"age": "numeric", "died[t]": "event"}
        model = causalq.Model(edges, variables=variables, waves=6, regressions=[f"died[t] ~ {formula}"])
        found = causalq.eid(model, {"died": 1}, do="t", data=rows.assign(t=rows.x), method="regression", **LONG)
        np.testing.assert_allclose(found.p, risks(rows, f"died[t] ~ {theirs}").p, atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "complaint"),
    [("died[2] ~ t", r"whole series, such as died\[t\]"), ("x ~ t", "whole series"), ("died ~ t + died[<t]", "lags")],
)
def test_what_cannot_be_pooled_is_refused(formula, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        trial_model(formula)
