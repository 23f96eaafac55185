"""Waves that are years or visits, asked for and shown by their own names. Expected values are life tables by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import causalq

pytestmark = pytest.mark.filterwarnings("error")
LONG = {"id": "id", "time": "when"}
YEARS = [1990, 1995, 2000]
WORDS = ["baseline", "month6", "month12"]
VISITS = ["V1", "V2", "V10"]


def model_of(waves):
    return causalq.Model(["drug[t-1] -> drug[t] -> died[t]"], variables={"died[t]": "event"}, waves=waves)


def cohort(names=(0, 1, 2)):
    rng = np.random.default_rng(0)
    drug = rng.integers(2, size=(3, 400))
    died = rng.random((3, 400)) < [[0.1], [0.2], [0.3]] + 0.1 * drug
    frames = (
        pd.DataFrame({"id": range(400), "when": name, "drug": drug[t], "died": died[t] * 1})[~died[:t].any(0)]
        for t, name in enumerate(names)
    )
    return pd.concat(frames).sample(frac=1, random_state=0)


def widened(rows):
    wide = rows.pivot(index="id", columns="when", values=["drug", "died"])
    wide.columns = [f"{series}_{name}" for series, name in wide.columns]
    return wide


def life_table():
    """Return arms by waves."""
    return 1 - (1 - cohort().groupby(["drug", "when"]).died.mean().unstack().to_numpy()).cumprod(1)


def asked(waves, names, is_long=True, target=None, **options):
    data = {"data": cohort(names), **LONG} if is_long else {"data": widened(cohort(names))}
    options = {"do": "drug", "method": "regression", **data, **options}
    return causalq.eid(model_of(waves), target or {"died": 1}, **options)


@pytest.mark.parametrize("is_long", [True, False])
@pytest.mark.parametrize(("waves", "names"), [(YEARS, YEARS), (3, YEARS), (WORDS, WORDS), (3, VISITS)])
def test_a_curve_at_waves_by_their_names(waves, names, is_long):
    found = asked(waves, names, is_long, at={"died": names[:0:-1]})
    np.testing.assert_allclose(found.p, life_table()[:, 1:], rtol=1e-6)
    assert found.axes["time"] == tuple(map(str, names[1:])) == found.query.times
    assert [each.time for each in found.contrasts] == [each.time for each in found.at_risk] == names[1:]
    assert f"time={names[2]})" in str(found) and (waves == 3 or not found.notes)


@pytest.mark.parametrize(("waves", "names"), [(YEARS, YEARS), (3, YEARS), (WORDS, WORDS), (WORDS, [0, 6, 12])])
def test_names_do_not_matter_to_the_numbers(waves, names):
    first, second, last = names if waves == 3 else waves
    plain = asked(3, range(3), target={"died[2]": 1}, do={"drug[1..2]": 1, "drug[1]": None}, given={"died[0]": 0})
    do = {f"drug[{second}..{last}]": 1, f"drug[{second}]": None}
    found = asked(waves, names, target={f"died[{last}]": 1}, do=do, given={f"died[{first}]": 0})
    np.testing.assert_allclose([found.p, found.se], [plain.p, plain.se], rtol=1e-9)
    assert f"P(died[{last}]=1 | died[{first}]=0, do(drug[{last}]=1, drug[{second}]))" == str(found.query)


@pytest.mark.parametrize("names", [YEARS, [1, 2, 3]])
def test_a_model_with_a_count_still_goes_by_numbers(names):
    found = asked(3, names, at={"died": 1})
    np.testing.assert_allclose(found.p, life_table()[:, 1:2], rtol=1e-6)
    assert found.axes["time"] == ("1",) and asked(3, names).axes["time"] == ("0", "1", "2")


@pytest.mark.parametrize(("waves", "name", "number"), [(3, 3, 2), ([1, 2, 3], 2, 1)])
def test_waves_named_1_2_3_are_refused_with_advice_that_works(waves, name, number):
    with pytest.raises(causalq.InputError, match=f"the wave named {name} as {number}"):
        asked(waves, [1, 2, 3], at={"died": name})
    np.testing.assert_allclose(asked(3, [1, 2, 3], at={"died": number}).p.ravel(), life_table()[:, name - 1], 1e-6)


def test_words_in_no_evident_order_get_the_line_to_write():
    rows = cohort(WORDS).sort_values("when", key=lambda when: when.map(WORDS.index))
    with pytest.raises(causalq.InputError, match=re.escape("'waves: [baseline, month6, month12]'")):
        asked(3, WORDS, data=rows)


@pytest.mark.parametrize("is_long", [True, False])
@pytest.mark.parametrize("waves", [[1990, 2000], [1995, 2000], [1990, 1992, 1995, 2000], [2001, 2002, 2003]])
def test_a_list_that_is_not_that_of_the_data_is_refused(waves, is_long):
    with pytest.raises(causalq.InputError, match=r"the data have the waves .* and the model lists"):
        asked(waves, YEARS, is_long)


def test_later_waves_than_those_listed_are_left():
    np.testing.assert_allclose(asked(YEARS[:2], YEARS).p, life_table()[:, :2], rtol=1e-6)


@pytest.mark.parametrize("waves", [YEARS, 3])
def test_a_wave_that_is_not_there(waves):
    with pytest.raises(causalq.InputError, match="no wave '1996'; the waves are 1990, 1995 and 2000"):
        asked(waves, YEARS, at={"died": 1996})


@pytest.mark.parametrize("extension", ["yaml", "json"])
@pytest.mark.parametrize("waves", [YEARS, WORDS, [0, 0.5, "end"]])
def test_names_are_saved(tmp_path, waves, extension):
    causalq.save(model_of(waves), tmp_path / f"a.{extension}")
    causalq.save(causalq.load(tmp_path / f"a.{extension}"), tmp_path / "b.yaml")
    saved = yaml.safe_load((tmp_path / "b.yaml").read_text())
    assert (saved["waves"], saved["causalq"]) == (waves, 1)


@pytest.mark.parametrize(
    ("waves", "edge", "complaint"),
    [
        ([], "a[t]", "needs a name"),
        (["a", "t"], "a[t]", "cannot be t"),
        ([1990, 1990], "a[t]", "repeated"),
        ([2000, 1990], "a[t]", "out of order"),
        (WORDS, "a[baseline]", re.escape("write a[0] for a[baseline]")),
        ([1, 2, 3], "a[1]", "name of one wave and the number of another"),
    ],
)
def test_bad_lists(waves, edge, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        causalq.Model(["a[t-1] -> a[t]", f"{edge} -> y"], waves=waves)


@pytest.mark.parametrize("names", [YEARS, WORDS])
def test_the_commands_show_the_names(cli, names):
    causalq.save(model_of(names), "m.yaml")
    cohort(names).to_csv("d.csv", index=False)
    study = "m.yaml", "--data", "d.csv", "--id", "id", "--time", "when", "--method", "regression"
    curve = cli("eid", *study, "--do", "drug", "--target", "died=1", "--format", "json", "--plot", "p.svg").json
    assert [row["time"] for row in curve["table"]] == names * 2
    one = cli("eid", *study, "--do", f"drug[{names[0]}]", "--target", f"died[{names[0]}]=1", "--format", "csv").out
    assert one.startswith(f"drug[{names[0]}],died[{names[0]}],p")


def test_a_models_own_numbers_by_name():
    tables = {"a[0]": [0.5, 0.5], "a[t] | a[t-1]": {"a[t-1]=0": [0.9, 0.1], "a[t-1]=1": [0.2, 0.8]}}
    found = causalq.eid(causalq.Model(["a[t-1] -> a[t]"], cpt=tables, waves=YEARS), "a[2000]", do="a[1990]")
    assert (
        found.probability({"a[1990]": 0, "a[2000]": 0}) == pytest.approx(0.9 * 0.9 + 0.1 * 0.2) and not found.contrasts
    )
