"""Filters and definitions give the answers of a file in which the same was done beforehand."""

import html

import numpy as np
import polars as pl
import pyreadstat
import pytest

import causalq
from causalq.data.sources import pieces

pytestmark = pytest.mark.usefixtures("flags")

EDGES = ["old -> {x y}", "x -> y"]
DEFINE = {"old": "age >= 50", "y": "score / 10 > 0.5"}
WHERE = "site <> 'c' and age > 25"


@pytest.fixture
def raw():
    rng = np.random.default_rng(1)
    age = rng.integers(20, 80, 900)
    x = (rng.random(900) < age / 100).astype(int)
    columns = {"age": age, "x": x, "score": rng.normal(3 + age / 40 + x, 2).round(2)}
    design = {"stratum": np.arange(900) % 3, "psu": np.arange(900) % 60, "w": rng.uniform(1, 4, 900)}
    return pl.DataFrame(columns | design | {"site": rng.choice(list("abc"), 900)})


def by_hand(raw):
    kept = raw.filter((pl.col("site") != "c") & (pl.col("age") > 25))
    return kept.with_columns(old=(pl.col("age") >= 50).cast(int), y=(pl.col("score") > 5).cast(int))


@pytest.mark.parametrize(
    "command",
    [
        ["eid", "--do", "x", "--target", "y"],
        ["eid", "--do", "x", "--target", "y", "--method", "doubly-robust", "--weights", "w"],
        ["fit"],
        ["constraints"],
        ["bounds", "--do", "x", "--target", "y", "--latent", "old"],
        ["sensitivity", "--do", "x", "--target", "y"],
        ["mediate", "--do", "old", "--through", "x", "--target", "y"],
    ],
    ids=lambda command: command[0],
)
def test_every_command_takes_them_as_flags_and_in_the_model(cli, raw, command):
    raw.write_csv("raw.csv")
    by_hand(raw).write_csv("clean.csv")
    causalq.save(causalq.Model(EDGES), "plain.yaml")
    causalq.save(causalq.Model(EDGES, define=DEFINE, where=WHERE), "whole.yaml")
    name, *flags = [*command, "--format", "json"]
    data = [] if name == "fit" else ["--data"]
    defined = [part for each in DEFINE.items() for part in ("--define", " = ".join(each))]
    expected = cli(name, "plain.yaml", *data, "clean.csv", *flags).json | {"notes": []}
    assert cli(name, "whole.yaml", *data, "raw.csv", *flags).json | {"notes": []} == expected
    filters = ["--where", "site <> 'c'", "--where", "age > 25"]
    assert cli(name, "plain.yaml", *data, "raw.csv", *flags, *defined, *filters).json | {"notes": []} == expected


def test_a_file_in_many_pieces_gives_the_same(raw, tmp_path, monkeypatch):
    raw.sort("site", descending=True).write_csv(tmp_path / "raw.csv")  # so that whole pieces are filtered out
    expected = causalq.eid(causalq.Model(EDGES), "y", do="x", data=by_hand(raw))
    for size in (name for name in vars(pieces) if name.endswith("PIECE")):
        monkeypatch.setattr(pieces, size, 2000)
    found = causalq.eid(causalq.Model(EDGES), "y", do="x", data=tmp_path / "raw.csv", define=DEFINE, where=WHERE)
    np.testing.assert_allclose([found.p, found.se], [expected.p, expected.se])


def mean_of(data, **keywords):
    return causalq.eid(causalq.Model(variables={"a": "numeric"}), "a", data=data, **keywords)


def test_definitions_apply_in_order_and_before_the_filter():
    effect = mean_of({"a": [1, 2, 3, 4]}, define=["a = a * 10", "b = a + 1", "a = a + b"], where="b > 15")
    assert effect.means[0].value == pytest.approx((41 + 61 + 81) / 3)


def test_a_missing_code_applies_to_the_file_and_not_to_what_is_computed():
    effect = mean_of({"a": [3, 9, 1, 2]}, define="a = a * 3", na=9)
    assert effect.means[0].value == pytest.approx((9 + 3 + 6) / 3)
    assert not any("matches no cell" in note for note in effect.notes)
    assert mean_of({"b": [3, 9, 1, 2]}, define="a = b * 3", na={"a": 9}).means[0].value == pytest.approx(12)


def test_blank_lines_never_become_units(tmp_path):
    (tmp_path / "d.csv").write_text("b,c\n1,1\n,\n,1\n3,1\n,\n")
    assert mean_of(tmp_path / "d.csv", define="a = coalesce(b, 8)").means[0].value == pytest.approx(4)


def test_an_error_names_the_line_of_the_file(tmp_path):
    (tmp_path / "d.csv").write_text("a,b\n1,0\nskipped,0\n2,1\noops,1\n")
    with pytest.raises(causalq.InputError, match=r"d\.csv:5: the value 'oops'"):
        mean_of(tmp_path / "d.csv", where="b = 1")


def test_a_labelled_column_is_known_by_its_codes_and_its_labels(tmp_path):
    frame = pl.DataFrame({"a": [1.0, 2.0, 4.0, 8.0], "sex": [1, 2, 2, 9]})
    labels = {"sex": {1: "Male", 2: "Female", 9: "Refused"}}
    pyreadstat.write_dta(frame, str(tmp_path / "d.dta"), variable_value_labels=labels)
    for where in ("sex = 2", "sex = 'female'", "sex = '2'", "sex > 1", "sex <> 'Male'"):
        assert mean_of(tmp_path / "d.dta", where=where, na="Refused").means[0].value == pytest.approx(3), where
        for define in ("sex = nullif(sex, 9)", ["s = sex", "sex = case when s <> 'Refused' then s end"]):
            assert mean_of(tmp_path / "d.dta", where=where, define=define).means[0].value == pytest.approx(3), where


def test_a_filter_that_keeps_nothing_says_why():
    with pytest.raises(causalq.InputError) as caught:
        mean_of({"a": [1, 2, 3], "sex": ["Female", "Male", None]}, where="sex = 'Femal'")
    for words in ("(sex = 'Femal') keeps none of the 3 rows", "in 1 of them it lacks a value", "did you mean 'Female'"):
        assert words in str(caught.value)


@pytest.mark.parametrize("design", [{"strata": "stratum"}, {"strata": "stratum", "cluster": "psu"}])
def test_in_a_survey_a_filter_is_a_subpopulation(raw, design):
    """The variance of a domain's mean, by hand: rows outside it stay in their strata, with a score of 0."""
    frame = raw.rename({"score": "a"}).with_row_index("row")
    inside = (pl.col("age") > 70) & (pl.col("psu") < 40)
    mean = frame.filter(inside).select((pl.col("a") * pl.col("w")).sum() / pl.col("w").sum()).item()
    score = inside * pl.col("w") * (pl.col("a") - mean) / (inside * pl.col("w")).sum()
    draws = frame.with_columns(score=score).group_by("stratum", design.get("cluster", "row")).agg(pl.sum("score"))
    variance = draws.group_by("stratum").agg(part=pl.var("score") * pl.len())["part"].sum()
    (found,) = mean_of(frame, where="age > 70 and psu < 40", weights="w", **design).means
    assert (found.value, found.se) == pytest.approx((mean, variance**0.5), rel=1e-6)


def test_the_rows_of_a_long_file_are_filtered_before_they_become_units():
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(300), 2)
    long = pl.DataFrame({"id": unit, "t": np.tile([0, 1], 300), "g": unit % 5, "stratum": unit % 2})
    long = long.with_columns(dose=rng.random(600), y=rng.integers(0, 2, 600))
    layout = {"data": long, "id": "id", "time": "t", "strata": "stratum", "define": ["a = dose > 0.5", "sub = g = 0"]}
    edges = ["a[t] -> y[t]", "sub -> {a[t] y[t]}"]
    given = causalq.eid(causalq.Model(edges, waves=2), {"y[0]": 1}, do="a[0]", given={"sub": 1}, **layout)
    where = causalq.eid(causalq.Model(edges[:1], waves=2), {"y[0]": 1}, do="a[0]", where="sub", **layout)
    assert where.n == 60
    np.testing.assert_allclose([where.p, where.se], [given.p, given.se], rtol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"where": "score > 4"}, "the filter chooses rows by y, which the treatment may affect"),
        ({"where": "age > 30", "define": {"old": "age >= 50", "y": "score > age / 10"}}, None),
        ({"where": "y = 1 or age > 60"}, "the filter chooses rows by y, which the treatment may affect"),
        ({"where": "y is not null and age > 30"}, None),
        ({"define": DEFINE | {"odl": "age > 60"}}, "--define gives odl, which the model does not have"),
        ({"where": "nullif(age, 30) > 0"}, "the filter also left out"),
    ],
)
def test_notes_on_a_filter(raw, keywords, words):
    notes = causalq.eid(causalq.Model(EDGES), "y", do="x", data=raw, **{"define": DEFINE} | keywords).notes
    of_filters = [note for note in notes if "filter" in note or "--define" in note]
    assert len(of_filters) == (words is not None) and all(words in note for note in of_filters)


def test_a_filter_in_the_model_is_never_silent(raw):
    notes = causalq.eid(causalq.Model(EDGES, define=DEFINE, where=WHERE), "y", do="x", data=raw).notes
    assert f"the model's filter ({WHERE}) kept {by_hand(raw).height} of 900 rows" in notes


def test_codes_are_offered_first_for_whole_numbers_and_give_fixed_effects(cli):
    rng = np.random.default_rng(3)
    site = np.repeat(np.arange(1, 41), 15)
    level = rng.normal(size=41)[site]
    x = (rng.random(600) < 1 / (1 + np.exp(-level))).astype(int)
    y = level + 0.3 * x + rng.normal(0, 0.5, 600)
    pl.DataFrame({"site": site, "x": x, "y": y}).write_csv("d.csv")
    causalq.save(causalq.Model(["site -> {x y}", "x -> y"], variables={"y": "numeric"}), "g.yaml")
    ask = ["eid", "g.yaml", "--data", "d.csv", "--do", "x", "--target", "y"]
    refusal = cli(*ask, status=2).err
    assert 0 < refusal.index("--categorical site") < refusal.index("--numeric site")
    slope = np.linalg.lstsq(np.column_stack([x, site[:, None] == np.arange(1, 41)]), y)[0][0]
    found = cli(*ask, "--categorical", "site", "--format", "json").json["mean_differences"][0]["value"]
    assert found == pytest.approx(slope)


def test_a_date_in_place_of_a_number_points_to_define():
    with pytest.raises(causalq.InputError, match=r"is a date; .* --define 'days = stop - start'"):
        mean_of({"a": ["2020-01-01", "2020-01-02"]})


@pytest.mark.parametrize("section", [{"define": {"old": "age >> 50"}}, {"where": "age >> 50"}])
def test_validating_a_model_reads_its_expressions(section):
    with pytest.raises(causalq.InputError, match="at '> 50'"):
        causalq.validate(causalq.Model(EDGES, **section))


def test_a_report_says_which_rows_it_is_about(raw, tmp_path):
    causalq.report(causalq.Model(EDGES, define=DEFINE), tmp_path / "r.html", "y", do="x", data=raw, where=WHERE)
    page = html.unescape((tmp_path / "r.html").read_text())
    assert f"{WHERE}; it keeps {by_hand(raw).height} of 900 rows" in page and "old = age >= 50" in page
