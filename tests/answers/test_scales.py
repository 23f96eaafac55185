"""Odds ratios, ratios of means, and the differences between subgroups' effects."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import causalq
from causalq.inference import influence
from causalq.render.text.page import write_result
from causalq.render.text.terminal import Terminal

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["likelihood", "frequencies", "regression"]
ARROW = causalq.Model(["x -> y"], variables={"y": [0, 1]})
EDGES = ["s -> x", "s -> y", "x -> y"]
# P(y=1) rises from 0.1 to 0.3 where s=0, and from 0.2 to 0.8 where s=1.
EXACT = {"s": 0.5, "x | s": [0.6, 0.3], "y | s, x": [0.9, 0.7, 0.8, 0.2]}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    s, x = rng.integers(3, size=3000), rng.integers(2, size=3000)
    y = (rng.random(3000) < 0.2 + 0.1 * x + 0.15 * s * x).astype(int)
    return pd.DataFrame({"s": s, "x": x, "y": y, "cost": rng.gamma(2, 1 + x + s * x)})


def odds_ratios(treated, control, **options):
    """For y=0 and y=1, from each arm's counts of those."""
    data = {"x": [1, 1, 0, 0], "y": [0, 1, 0, 1], "n": [*treated, *control]}
    return [row.odds_ratio for row in causalq.eid(ARROW, "y", do="x", data=data, count="n", **options).contrasts]


@pytest.mark.parametrize("method", METHODS)
def test_an_odds_ratio_is_that_of_the_two_by_two_table(method):
    table = sm.stats.Table2x2([[300, 400], [100, 400]])
    mirrored, ratio = odds_ratios((400, 300), (400, 100), method=method)
    assert (ratio.value, ratio.se) == pytest.approx((3, 3 * table.log_oddsratio_se), rel=1e-5)
    assert (ratio.low, ratio.high) == pytest.approx(table.oddsratio_confint(), rel=1e-3)
    assert (mirrored.low, mirrored.high) == pytest.approx((1 / ratio.high, 1 / ratio.low))
    _, drawn = odds_ratios((400, 300), (400, 100), method=method, bootstrap=100, seed=1)
    assert (drawn.low, drawn.high) == pytest.approx((ratio.low, ratio.high), rel=0.12) and drawn.low != ratio.low


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bootstrap", [None, 50])
def test_odds_ratios_at_chances_of_0_and_1(method, bootstrap):
    options = {"method": method, "bootstrap": bootstrap, "seed": 1}
    for treated, control in [((20, 0), (10, 10)), ((10, 10), (0, 20)), ((20, 0), (0, 20))]:
        infinite, zero = odds_ratios(treated, control, **options)
        assert infinite == causalq.Estimate(None, None, None, None)
        exact = stats.contingency.odds_ratio([treated[::-1], control[::-1]]).confidence_interval().high
        assert zero.value == zero.low == 0 and exact / 2 < zero.high < 1
    assert [each.value for each in odds_ratios((20, 0), (20, 0), **options)] == [None, None]


def test_a_ratio_of_means_is_that_of_a_poisson_regression(rows):
    fit = smf.glm("cost ~ x", rows, family=sm.families.Poisson()).fit(cov_type="HC0")
    model = causalq.Model(["x -> cost"], variables={"cost": "numeric"})
    (ratio,) = causalq.eid(model, "cost", do="x", data=rows).mean_ratios
    assert ratio.value == pytest.approx(np.exp(fit.params["x"]))
    assert ratio.se == pytest.approx(ratio.value * fit.bse["x"], rel=1e-3)
    assert (ratio.low, ratio.high) == pytest.approx(np.exp(fit.conf_int().loc["x"]).tolist(), rel=2e-3)


@pytest.mark.parametrize("bootstrap", [None, 100])
def test_a_ratio_needs_positive_means_and_is_unbounded_if_one_may_be_zero(bootstrap):
    model = causalq.Model(["x -> y"], variables={"y": "numeric"})
    data = {"x": np.repeat([0, 1, 2], 20), "y": np.repeat([0.05, -3, 2], 20) + np.tile([-1, 1], 30)}
    (ratio,) = causalq.eid(model, "y", do="x", data=data, bootstrap=bootstrap, seed=1).mean_ratios
    assert (ratio.do, ratio.value, ratio.high) == ({"x": "2"}, pytest.approx(40), None) and 0 < ratio.low < 40


@pytest.mark.parametrize("few", [64, 0])
@pytest.mark.parametrize("method", METHODS)
def test_modification_of_a_chance_is_the_product_term(rows, method, few, monkeypatch):
    monkeypatch.setattr(influence, "_FEW", few)
    fit = smf.ols("y ~ x * C(s)", rows).fit(cov_type="HC0")
    model = causalq.Model(EDGES, regressions=["y ~ x + s + x:s"] if method == "regression" else [])
    entries = causalq.eid(model, {"y": 1}, do="x", given="s", data=rows, method=method).modification
    for state, entry in zip("12", entries, strict=True):
        term = f"x:C(s)[T.{state}]"
        assert (entry.given, entry.reference_given, entry.target) == ({"s": state}, {"s": "0"}, {"y": "1"})
        assert (entry.value, entry.se) == pytest.approx((fit.params[term], fit.bse[term]), rel=1e-5)
        assert (entry.low, entry.high) == pytest.approx(fit.conf_int().loc[term].tolist(), abs=3e-3)


def test_modification_that_only_the_link_gives_has_no_interval(rows):
    first, _ = causalq.eid(
        causalq.Model(EDGES), {"y": 1}, do="x", given="s", data=rows, method="regression"
    ).modification
    assert first.value != 0 and (first.se, first.low, first.high) == (None, None, None)


def test_modification_of_a_mean_is_the_product_term_or_else_forced(rows):
    def entries(formula, data=rows, **options):
        model = causalq.Model(EDGES, variables={"y": "numeric"}, regressions=[formula])
        return causalq.eid(model, "y", do="x", given="s", data=data.assign(y=data.cost), **options).modification

    fit, term = smf.ols("cost ~ x * C(s)", rows).fit(cov_type="HC2"), "x:C(s)[T.2]"
    _, entry = entries("y ~ x + s + x:s")
    assert (entry.value, entry.se, entry.target) == (pytest.approx(fit.params[term]), pytest.approx(fit.bse[term]), {})
    assert entries("y ~ x + s + x:s", bootstrap=100, seed=1)[1].se == pytest.approx(entry.se, rel=0.2)
    for entry in entries("y ~ x + s", rows.assign(cost=rows.cost + 1e6)):
        assert (entry.value, entry.se, entry.low, entry.high) == (0, None, None, None)


def test_exact_answers_have_every_scale():
    effect = causalq.eid(causalq.Model(EDGES, q=EXACT), "y", do="x", given="s", mean=True)
    assert [row.odds_ratio.value for row in effect.contrasts] == pytest.approx([7 / 27, 27 / 7, 1 / 16, 16])
    assert [row.value for row in effect.mean_ratios] == pytest.approx([3, 4])
    assert [dict(row.target) for row in effect.modification] == [{}, {"y": "0"}, {"y": "1"}]
    assert [row.value for row in effect.modification] == pytest.approx([0.4, -0.4, 0.4])
    assert pickle.loads(pickle.dumps(effect)).modification == effect.modification
    assert not causalq.eid(causalq.Model(EDGES, q=EXACT), "y", do="x", given={"s": 1}, mean=True).modification


def test_under_policies():
    rules = {"nobody": {"x": 0}, "lottery": {"x": [0.5, 0.5]}}
    effect = causalq.eid(causalq.Model(EDGES, q=EXACT), {"y": 1}, policies=rules, given="s", reference="nobody")
    (entry,) = effect.modification
    assert (entry.policy, entry.reference_policy, entry.value) == ("lottery", "nobody", pytest.approx(0.2))


def test_json_has_them_and_text_only_under_all(cli):
    causalq.save(causalq.Model(EDGES, q=EXACT), "m.yaml")
    command = ["eid", "m.yaml", "--do", "x", "--target", "y", "--given", "s", "--among", "x=1", "--mean"]
    answer = cli(*command, "--format", "json").json
    of_means, _, of_chances = answer["modification"]
    assert "target" not in of_means and of_chances["target"] == {"y": "1"} and of_means["reference_given"] == {"s": "0"}
    assert of_means["among"] == answer["mean_ratios"][0]["among"] == {"x": "1"}
    assert answer["contrasts"][-1]["odds_ratio"]["value"] == pytest.approx(16)
    short, whole = cli(*command).out, cli(*command, "--all").out
    for words in ("odds ratio", "Ratio of the mean", "the risk difference, less that where s=0"):
        assert words in whole and words not in short
    assert "the mean difference, less that where s=0" in short


def test_a_page_that_is_not_whole_has_what_was_asked():
    effect = causalq.eid(causalq.Model(EDGES, q=EXACT), "y", do="x", given="s", reference=0)
    differences = str(effect).partition("less that where s=0")[2].split("\n\n")[0]
    assert differences.strip() == "do(x=1), s=1 = +0.4000" and "odds" not in str(effect)
    assert "less that" not in str(causalq.eid(causalq.Model(EDGES, q=EXACT), "y", do="x", given={"s": 1}, reference=0))
    page = Terminal()
    page.odds_ratios = True
    write_result(page, causalq.eid(causalq.Model(EDGES, q=EXACT), "y", do="x", given="s", mean=True))
    assert re.findall(r"odds ratio +(\S+)", page.text()) == ["3.857", "16.00"]


def test_the_differences_between_many_subgroups_are_cut_short():
    rng = np.random.default_rng(0)
    data = {"s": rng.integers(12, size=600), "x": rng.integers(2, size=600), "y": rng.integers(2, size=600)}
    text = str(causalq.eid(causalq.Model(EDGES), "y", do="x", given="s", data=data, method="frequencies"))
    differences = text.partition("less that where s=0")[2].split("\n\n")[0]
    assert differences.count("do(x=1)") == 8 and "3 more rows" in differences
    assert max(map(len, text.splitlines())) <= 80
