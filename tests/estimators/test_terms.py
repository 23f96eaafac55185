"""Splines, logs and the log link, against patsy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import causalq

EDGES = ["{a b s} -> {x y}", "x -> y"]


def study(rows=400):
    rng = np.random.default_rng(3)
    a, b, s = rng.lognormal(size=rows), rng.normal(size=rows), rng.integers(3, size=rows)
    x = (rng.logistic(size=rows) < np.log(a) + b / 2).astype(int)
    y = rng.poisson(np.exp(0.3 * x * b + 0.4 * x + np.sin(a) / 2 + s / 4))
    return pd.DataFrame({"a": a, "b": b, "s": s, "x": x, "y": y, "n": rng.integers(1, 5, rows)})


def effect(formula, data, y="numeric", **options):
    model = causalq.Model(EDGES, variables={"a": "numeric", "b": "numeric", "y": y}, regressions=[f"y ~ {formula}"])
    return causalq.eid(model, "y", do="x", data=data, **options)


def natural(values, knots):
    """The truncated powers of Hastie, Tibshirani and Friedman, equations 5.4 and 5.5."""
    values = np.asarray(values)
    d = [
        (np.maximum(values - k, 0) ** 3 - np.maximum(values - knots[-1], 0) ** 3) / (knots[-1] - k) for k in knots[:-1]
    ]
    return np.column_stack([values, *(each - d[-1] for each in d[:-1])])


def ns(values, freedom):
    return natural(values, np.quantile(values, np.linspace(0, 1, freedom + 1)))


def standardised(fit, data):
    return (fit.predict(data.assign(x=1)) - fit.predict(data.assign(x=0))).mean()


@pytest.mark.parametrize(
    ("ours", "patsy"),
    [
        ("x * (spline(a) + C(s)) + log(a)", "x * (ns(a, 4) + C(s)) + np.log(a)"),
        ("x + spline(a, 6) + x:a + a", "x + ns(a, 6) + I(x * a)"),
        ("x + ns(b, 5)", "0 + I(1.0 * x) + cr(b, df=6)"),
        ("x + spline(a, 2) * spline(b, 3)", "x + ns(a, 2) * ns(b, 3)"),
        ("(x + a + b)^2 + I(a^2) + b**3", "(x + a + b)**2 + I(a**2) + I(b**3)"),
        ("x + b + I(x*b) + I(a*b) + log(b + 9)^2", "x + b + I(x*b) + I(a*b) + I(np.log(b + 9)**2)"),
    ],
)
def test_terms_mean_what_patsy_means(ours, patsy):
    data = study()
    result = effect(ours, data)
    assert result.mean_differences[0].value == pytest.approx(standardised(smf.ols(f"y ~ {patsy}", data).fit(), data))
    assert not any("collinear" in note for note in result.notes)


def test_knots_count_the_units_of_a_row():
    data = study()
    units = data.loc[data.index.repeat(data.n)]
    expected = standardised(smf.ols("y ~ x * ns(a, 4)", units).fit(), units)
    assert effect("x * spline(a)", data, count="n").mean_differences[0].value == pytest.approx(expected)


@pytest.mark.parametrize("values", [2, 3, 5])
def test_a_spline_of_few_values_has_a_mean_for_each(values):
    data = study().assign(a=lambda d: np.minimum(d.a.round(), values - 1))
    result = effect("x + spline(a)", data)
    assert result.mean_differences[0].value == pytest.approx(smf.ols("y ~ x + C(a)", data).fit().params["x"])
    assert not any("collinear" in note for note in result.notes)


def test_tied_knots_move_to_the_distinct_values():
    data = study().assign(a=lambda d: np.maximum(d.a - 2, 0))
    curve = natural(data.a, np.quantile(np.unique(data.a), [0, 0.25, 0.5, 0.75, 1]))
    expected = sm.OLS(data.y, np.column_stack([data.x, np.ones(len(data)), curve])).fit().params.iloc[0]
    assert effect("x + spline(a)", data).mean_differences[0].value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + log(b)", r"log\(b\) needs values above 0, but b goes down to -\d.*write log\(b \+ \d\)"),
        ("x + spline(s)", r"s is categorical, so spline\(s\) has no meaning"),
        ("x + C(a)", "a is numeric"),
        ("x + a + I(s*a)", "write s:a"),
        ("x + I(x*a)", "write x:a"),
    ],
)
def test_a_term_must_suit_its_variable(formula, message):
    with pytest.raises(causalq.InputError, match=message):
        effect(formula, study())


def test_the_log_link_is_poisson_with_the_sandwich():
    data = study().assign(y=lambda d: d.y * 1234.5)
    fit = smf.glm("y ~ x * b + s", data.assign(s=data.s.astype(str)), family=sm.families.Poisson()).fit()
    design = fit.model.exog
    untreated, treated = (fit.model.from_formula("y ~ x * b + C(s)", data.assign(x=x)).exog for x in (0, 1))
    means = [np.exp(each @ fit.params.to_numpy()) for each in (untreated, treated)]
    slope = (means[1] @ treated - means[0] @ untreated) / len(data)
    inverse = np.linalg.inv(design.T * fit.mu @ design)
    leverage = fit.mu * np.einsum("rb,bc,rc->r", design, inverse, design)
    gains = means[1] - means[0]
    influence = (gains - gains.mean()) / len(data) + design @ inverse @ slope * (data.y - fit.mu) / np.sqrt(
        1 - leverage
    )
    (difference,) = effect("x * b + s", data, y={"link": "log"}).mean_differences
    assert (difference.value, difference.se) == pytest.approx((gains.mean(), np.linalg.norm(influence)))


def test_an_arm_of_zeros_has_a_mean_of_zero():
    data = study().assign(y=lambda d: d.y * d.x)
    result = effect("x + b", data, y={"link": "log"})
    treated = smf.glm("y ~ b", data[data.x == 1], family=sm.families.Poisson()).fit().predict(data).mean()
    assert [mean.value for mean in result.means] == [0, pytest.approx(treated)]
    assert any("y is 0 for all the units that 'x' picks out" in note for note in result.notes)
    nothing = effect("x + b", data.assign(y=0), y={"link": "log"})
    assert [mean.value for mean in nothing.means] == [0, 0] and any("every unit" in note for note in nothing.notes)


def test_the_log_link_refuses_a_negative_value():
    with pytest.raises(causalq.InputError, match=r"y has the link log.*goes down to -1"):
        effect("x", study().assign(y=lambda d: d.y - 1), y={"link": "log"})
