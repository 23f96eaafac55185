"""`sensitivity` for the time to an event, against least squares and a cause that really is hidden."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]


def cohort(rows, censoring=0.2):
    """Age has a hidden twin, which acts on the treatment and the hazard as it does."""
    rng = np.random.default_rng(0)
    age, twin = rng.normal(size=(2, rows))
    x = (rng.uniform(size=rows) < expit(0.5 * (age + twin))) * 1
    untreated = rng.exponential(size=rows) / (0.3 * np.exp(0.5 * (age + twin)))
    time = untreated * (1 + x)
    lost = rng.exponential(size=rows) / (censoring * np.exp(-0.5 * x + 0.3 * age))
    columns = {"x": x, "age": age, "years": np.minimum(time, lost), "status": (time <= lost) * 1}
    return pd.DataFrame(columns).assign(untreated=untreated)


def doubted(data, event="dies", age="age", times=(1, 2), entry=None, **ask):
    variables = {event: {"time": "years", "event": "status"} | ({"entry": entry} if entry else {}), age: "numeric"}
    model = causalq.Model([f"{age} -> {{x {event}}}", f"x -> {event}"], variables=variables)
    return causalq.sensitivity(model, event, do="x", data=data, at={event: times}, like=age, method="regression", **ask)


def test_with_no_censoring_the_mean_has_cinelli_and_hazletts_value():
    data = cohort(1000, censoring=1e-9)
    fit = smf.ols("restricted ~ x + age", data.assign(restricted=data.years.clip(upper=2))).fit()
    f = abs(fit.tvalues["x"]) / np.sqrt(fit.df_resid)
    (row,) = doubted(data, mean=True).robustness
    assert "on the restricted mean survival time, where time=2" in row.effect
    assert (row.estimate.value, row.value) == pytest.approx((fit.params["x"], (np.sqrt(f**4 + 4 * f**2) - f**2) / 2))


@pytest.mark.parametrize("mean", [False, True])
def test_the_bound_is_the_bias_of_a_hidden_twin(mean):
    data = cohort(20_000)
    untreated, treated = (
        (times.clip(upper=2) if mean else times <= 2).mean() for times in (data.untreated, 2 * data.untreated)
    )
    found = doubted(data, mean=mean)
    estimate = found.robustness[0].estimate
    twin = found.benchmarks[0]
    assert abs(estimate.value - (treated - untreated)) > 5 * estimate.se
    assert (twin.upper if mean else twin.lower) == pytest.approx(treated - untreated, abs=2 * estimate.se)


@pytest.mark.parametrize("mean", [False, True])
def test_what_must_not_matter(mean):
    def shares(*arguments, **ask):
        found = doubted(*arguments, mean=mean, **ask)
        return found.robustness[0].value, found.benchmarks[0].of_target, found.benchmarks[0].of_other

    data = cohort(400).assign(n=np.arange(400) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.n)]
    expected = shares(repeated)
    for found in (
        shares(repeated.sample(frac=1, random_state=0)),
        shares(repeated.rename(columns={"age": "zz"}), "a", "zz"),
        shares(repeated.assign(age=repeated.age * 10 + 50, years=repeated.years * 365), times=(365, 730)),
        shares(data, count="n"),
    ):
        assert found == pytest.approx(expected, rel=1e-5)


def test_several_causes_and_late_entry_have_no_benchmark():
    data = cohort(400).assign(start=0.0)
    with pytest.raises(causalq.InputError, match="name one, as in --target dies=2"):
        doubted(data.assign(status=data.status * (1 + np.arange(400) % 2)))
    with pytest.raises(causalq.InputError, match="late entry"):
        doubted(data, entry="start")
