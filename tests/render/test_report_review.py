"""What a reviewer asks of a study's report, and the labels that it speaks in."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from conftest import ROOT
from pages import opened, part, sections, words

import causalq

NAMES = ["c1", "c2", "c3", "c4", "c5", "c6"]
EDGES = [f"{{{' '.join(NAMES)}}} -> {{x y}}", "x -> y"]
NUMERIC = dict.fromkeys([*NAMES, "y"], "numeric")


def study(rows=400):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=NAMES)
    data["x"] = (data.c1 + rng.logistic(size=rows) > 0) * 1
    return data.assign(y=data.x + data.c1 + rng.normal(size=rows))


def page_of(data, model=None, **options):
    causalq.report(model or causalq.Model(EDGES, variables=NUMERIC), "r.html", "y", do="x", data=data, **options)
    return opened()


def test_a_study_gets_its_second_looks(cli):
    page = page_of(study(), learner="linear", method="doubly-robust")
    assert sections(page)[:4] == ["numbers", "methods", "overlap", "sensitivity"]
    least_squares = smf.ols(f"y ~ x + {' + '.join(NAMES)}", study()).fit().params["x"]
    assert "regression" in part(page, "methods") and f"{least_squares:+.2f}" in part(page, "methods")
    assert "Balance" in part(page, "overlap") and "1 x c1" in part(page, "sensitivity")


def test_the_headline_is_rounded_to_its_error_and_says_what_would_undo_it(cli):
    fit = smf.ols(f"y ~ x + {' + '.join(NAMES)}", study()).fit()
    f2 = fit.tvalues["x"] ** 2 / fit.df_resid
    robustness_value = (np.sqrt(f2**2 + 4 * f2) - f2) / 2
    answer = part(page_of(study()), "answer")
    assert f"(ATE): {fit.params['x']:+.2f} (" in answer and f"explain {robustness_value:.0%} of" in answer


@pytest.mark.slow
@pytest.mark.parametrize(("options", "has"), [({}, "P(C)"), ({"among": {"x": 1}}, "P(C | x")])
def test_covariates_get_one_letter(cli, options, has):
    formula = "".join(part(page_of(study(), **options), "formula").split())
    assert has.replace(" ", "") in formula and "c1" not in formula


def test_a_costly_method_is_skipped_and_says_so(cli, monkeypatch):
    monkeypatch.setattr("causalq.answers.report._MOST_ROWS", 100)
    page = page_of(study())
    assert "Not run here" in part(page, "methods") and "--method doubly-robust" in part(page, "methods")
    assert "Propensity scores" in part(page, "overlap") and "Balance" not in part(page, "overlap")


def test_a_hedge_gets_the_estimate_by_its_instrument(cli):
    rng = np.random.default_rng(2)
    z, u = rng.integers(2, size=500), rng.normal(size=500)
    data = pd.DataFrame({"z": z, "x": (2 * z + u > 1) * 1}).assign(y=lambda d: 2 * d.x + u + rng.normal(size=500))
    page = page_of(data, causalq.Model(["z -> x -> y", "x <-> y"], variables={"y": "numeric"}))
    means = data.groupby("z").mean().diff().iloc[1]
    assert f"{means.y / means.x:+.2f}" in part(page, "answer") and "instrument" in sections(page)


@pytest.mark.slow
def test_labels_are_for_pages_and_plots_and_stay_text(cli):
    model = causalq.Model(EDGES, variables=NUMERIC, labels={"y": "gain <b>(kg)</b> $x$", "x": "quitting"})
    assert words(page_of(study(), model).find(".//h1")) == "What is the effect of quitting on gain <b>(kg)</b> $x$?"
    effect = causalq.eid(model, "y", do="x", data=study(), plot="p.svg")
    assert "gain <b>(kg)</b> $x$" in " ".join(words(each) for each in opened().iter("svg"))
    assert "x" in effect.to_dict() and effect.labels["x"] == "quitting"


@pytest.mark.slow
@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_file_gives_the_labels_that_the_model_lacks(cli, write):
    path = f"d.{write.__name__[-3:]}"
    write(study(), path, column_labels={"y": "weight gained", "x": "from the file"})
    page = page_of(path, causalq.Model(EDGES, variables=NUMERIC, labels={"x": "quitting"}))
    assert words(page.find(".//h1")) == "What is the effect of quitting on weight gained?"


@pytest.mark.parametrize("kind", ["yaml", "json"])
def test_labels_are_saved(cli, kind):
    causalq.save(causalq.Model(["x -> y"], labels={"y": "gain: kg # or lb"}), f"m.{kind}")
    causalq.report(causalq.load(f"m.{kind}"), "r.html", "y", do="x")
    assert words(opened().find(".//h1")) == "What is the effect of x on gain: kg # or lb?"


@pytest.mark.parametrize(("labels", "why"), [({"z": "what"}, "z"), (["x"], "gives variables their words")])
def test_bad_labels(labels, why):
    with pytest.raises(causalq.InputError, match=re.escape(why)):
        causalq.Model(["x -> y"], labels=labels)


@pytest.mark.slow
def test_each_method_gets_a_survival_study_as_it_was_read(cli):
    """With no covariates, each is Kaplan and Meier's estimate."""
    rng, x = np.random.default_rng(3), np.arange(600) % 2
    due, lost = rng.exponential(1 + 2 * x), rng.uniform(0, 4, 600)
    data = {"x": x, "t": np.minimum(due, lost), "seen": (due < lost) * 1}
    risks = []
    for arm in (0, 1):
        times, seen = data["t"][x == arm], data["seen"][x == arm]
        risks.append(1 - np.prod([1 - 1 / (times >= t).sum() for t in times[(seen == 1) & (times <= 2)]]))
    page = page_of(data, causalq.Model(["x -> y"], variables={"y": {"time": "t", "event": "seen"}}), at={"t": [1, 2]})
    shown = re.findall(r"([-+]0\.\d+)\s*\(", page.find(".//section[@id='methods']//svg").get("aria-label"))
    assert len(shown) > 1 and list(map(float, shown)) == pytest.approx([risks[1] - risks[0]] * len(shown), abs=0.01)


def test_an_instrument_is_worded_with_the_labels(cli):
    rng = np.random.default_rng(2)
    z, u = rng.integers(2, size=500), rng.normal(size=500)
    data = pd.DataFrame({"z": z, "x": 2 * z + u, "y": z + u + rng.normal(size=500)})
    labels, numeric = {"x": "school", "y": "<wage>", "z": "a near college"}, {"x": "numeric", "y": "numeric"}
    page = page_of(data, causalq.Model(["z -> x -> y", "x <-> y"], variables=numeric, labels=labels))
    assert "the mean of <wage>, for one more unit of school" in part(page, "answer")
    assert "in which a near college moves school" in part(page, "answer") and "smooth curve" not in words(page)


def test_a_cohort_is_asked_about_by_its_series(cli):
    model, data = causalq.load(ROOT / "models/cohort.yaml"), ROOT / "models/cohort.csv"
    causalq.report(model, "r.html", {"died": 1}, do="drug", data=data, id="id", time="month", method="regression")
    assert words(opened().find(".//h1")) == "What is the effect of drug on died?"
    assert "do(drug[0..5], lost[0..5]=0)) is identifiable" in words(opened())
