"""The strata of a survey, with every method."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import causalq
from causalq.inference import influence

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["likelihood", "frequencies", "regression"]
ARROW = causalq.Model(["x -> y"])
MEAN = causalq.Model(variables={"z": "numeric"})
DESIGN = {"weights": "w", "strata": "h", "cluster": "psu"}


@pytest.fixture(scope="module")
def survey():
    """Twelve strata that differ much, of three or four clusters whose numbers repeat."""
    rng = np.random.default_rng(0)
    h = rng.integers(12, size=2400)
    psu, x = rng.integers(3 + h % 2), rng.integers(2, size=2400)
    z = (h - 6) / 3 * (2 * x - 1) + h / 4 + rng.normal(0, 0.3, (12, 4))[h, psu] + rng.normal(size=2400)
    return pd.DataFrame({"h": h, "psu": psu, "x": x, "z": z, "y": (z > 1).astype(int), "w": rng.uniform(1, 2, 2400)})


def linearised(data, column, domain=True):
    """Each row's part in the error of a weighted mean over a domain."""
    weights = data.w * (domain & data[column].notna())
    residuals = data[column].fillna(0) - np.average(data[column].fillna(0), weights=weights)
    return weights * residuals / weights.sum()


def textbook_error(data, parts, cluster="psu"):
    totals = parts.groupby([data.h, data[cluster] if cluster else data.index]).sum()
    return np.sqrt(sum(len(z) * z.var() if len(z) > 1 else z.iloc[0] ** 2 for _, z in totals.groupby(level=0)))


def difference(data, **options):
    return causalq.eid(ARROW, {"y": 1}, do="x", data=data, **options).contrasts[0].difference


def freedom_is(mean, freedom):
    return mean.high - mean.value == pytest.approx(stats.t.ppf(0.975, freedom) * mean.se)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("weights", "cluster"), [("w", "psu"), (None, "psu"), ("w", None), (None, None)])
def test_the_error_is_the_textbooks(survey, method, weights, cluster, monkeypatch):
    monkeypatch.setattr(influence, "_PIECE", 100)
    data = survey if weights else survey.assign(w=1.0)
    parts = linearised(data, "y", data.x == 1) - linearised(data, "y", data.x == 0)
    estimate = difference(data, method=method, weights=weights, cluster=cluster, strata="h")
    assert estimate.se == pytest.approx(textbook_error(data, parts, cluster), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["psu", None])
def test_clusters_with_no_rows_left_stay_in_the_design(survey, cluster):
    data = survey.assign(z=survey.z.mask((survey.psu > 0) & (survey.h < 3) | (survey.h == 11)))
    options = DESIGN | {"cluster": cluster}
    effect = causalq.eid(MEAN, "z", data=data, **options)
    (mean,) = effect.means
    assert mean.se == pytest.approx(textbook_error(data, linearised(data, "z"), cluster))
    assert freedom_is(mean, (38 if cluster else (data.h < 11).sum()) - 11)
    assert not any("only one" in note for note in effect.notes)
    (drawn,) = causalq.eid(MEAN, "z", data=data, **options, bootstrap=200, seed=1).means
    assert drawn.se == pytest.approx(mean.se, rel=0.15) and drawn.se != mean.se


def test_a_subgroup_has_the_freedom_of_its_own_strata(survey):
    model = causalq.Model(["h -> z"], variables={"z": "numeric"})
    means = causalq.eid(model, "z", given="h", data=survey, **DESIGN).means
    for h in (0, 1):
        assert means[h].se == pytest.approx(textbook_error(survey, linearised(survey, "z", survey.h == h)))
        assert freedom_is(means[h], 2 + h)


def test_counted_rows_are_so_many_units(survey):
    counted = survey.groupby(["h", "x", "y"]).size().rename("n").reset_index().sample(frac=1, random_state=0)
    estimate = difference(counted, count="n", strata="h")
    assert vars(estimate) == pytest.approx(vars(difference(survey, strata="h")))
    assert difference(counted, count="n", strata="h", bootstrap=200, seed=1).se == pytest.approx(estimate.se, rel=0.15)


def test_a_lone_cluster_is_compared_with_the_whole_sample(survey):
    data = survey[(survey.h != 11) | (survey.psu == 0)]
    effect = causalq.eid(MEAN, "z", data=data, **DESIGN)
    (mean,) = effect.means
    assert mean.se == pytest.approx(textbook_error(data, linearised(data, "z"))) and freedom_is(mean, 39 - 12)
    assert "1 of the 12 strata in column 'h' has only one cluster: '11'" in effect.notes[0]
    (drawn,) = causalq.eid(MEAN, "z", data=data, **DESIGN, bootstrap=200, seed=1).means
    assert drawn.se == pytest.approx(mean.se, rel=0.15)


def test_one_stratum_is_no_strata(survey):
    data = survey.assign(psu=4 * survey.h + survey.psu, h="all")
    assert vars(difference(data, **DESIGN)) == pytest.approx(vars(difference(data, weights="w", cluster="psu")))


def test_mediation_and_bounds_take_the_strata(survey):
    data = survey.assign(m=np.random.default_rng(1).integers(2, size=len(survey)))
    model = causalq.Model(["x -> m", "m -> y", "x -> y"])
    (natural,) = causalq.mediate(model, {"y": 1}, do="x", through="m", data=data, **DESIGN).effects
    assert natural.total.se == pytest.approx(difference(data, **DESIGN).se)
    bow = causalq.Model(["x -> y", "x <-> y"])
    (row,) = causalq.bounds(bow, {"y": 1}, do={"x": 1}, data=data, **DESIGN).table
    error = textbook_error(data, linearised(data.assign(both=data.x * data.y), "both"))
    assert stats.t.ppf(0.95, 30) * 0.99 < (row.lower - row.low) / error < stats.t.ppf(0.975, 30) * 1.01


def test_the_graph_is_tested_within_strata(survey):
    model = causalq.Model(["x -> m", "m -> y"])
    rng = np.random.default_rng(2)
    for direct, is_rejected in [(0, False), (0.3, True)]:
        m = rng.random(len(survey)) < 0.3 + 0.4 * survey.x
        data = survey.assign(m=m, y=(rng.random(len(survey)) < 0.2 + 0.3 * m + direct * survey.x).astype(int))
        notes = causalq.eid(model, "y", do="x", data=data, **DESIGN).notes
        assert any("reject" in note for note in notes) == is_rejected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--strata region", "no column 'region'.* give that to --strata"),
        ("--strata gappy", r"d.csv:7: the stratum is missing in column 'gappy'"),
        ("--strata h --cluster h", "each need a column of their own"),
        ("--strata w --weights w", "each need a column of their own"),
        ("--strata z", "every stratum in column 'z' has only one unit"),
        ("--strata z --cluster h", "only one cluster.* swapped"),
    ],
)
def test_a_wrong_design_is_refused(cli, survey, flags, message):
    survey.assign(gappy=survey.h.mask(survey.index == 5)).to_csv("d.csv", index=False)
    causalq.save(ARROW, "m.yaml")
    ran = cli("eid", "m.yaml", "--do", "x", "--target", "y", "--data", "d.csv", *flags.split(), status=2)
    assert re.search(message, ran.err), ran.err


def test_blank_rows_and_rows_with_no_weight_need_no_stratum(survey, write):
    path = write("d.csv", survey.to_csv(index=False) + ",,1,0.5,1,\n,,,,,\n")
    assert vars(difference(path, **DESIGN)) == pytest.approx(vars(difference(survey, **DESIGN)))


def test_a_report_gives_the_design_and_its_flag(cli, survey, tmp_path):
    survey.to_csv("d.csv", index=False)
    causalq.save(ARROW, "m.yaml")
    for query in (["--do", "x", "--target", "y"], []):
        cli("report", "m.yaml", *query, "--data", "d.csv", "--strata", "h", "--cluster", "psu", "-o", "r.html")
        page = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8"))
        assert "12, by the column 'h'" in page and "42, by the column 'psu'" in page and "--strata h" in page
