"""Rows that are not the independent units that they pass for, and columns that are not what they look like."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from measured import model_of

import causalq

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
TRIAL = model_of(["x -> y"], "y")


@pytest.fixture(scope="module")
def once():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.integers(2, size=300), "y": rng.normal(size=300)})


def effect(data, model=TRIAL, **options):
    return causalq.eid(model, "y", do="x", data=data, **options)


@pytest.mark.parametrize("name", ["id", "ID", "USUBJID", "patient_id", "Subject", "idcode", "pid", "SEQN", "firm_id"])
def test_an_id_that_repeats_is_named_with_the_flag_that_mends_it(once, name):
    numbered = once.assign(**{name: [f"A-{k}" for k in range(300)]})
    visits = pd.concat([numbered.assign(y=once.y + k / 1000) for k in range(3)])
    (note,) = effect(visits).notes
    assert "has 300 values in 900 rows" in note and note.endswith(f"add --cluster {name}")
    mended, alone = effect(visits, cluster=name), effect(numbered)
    assert mended.mean_differences[0].se == pytest.approx(alone.mean_differences[0].se, rel=0.01)
    assert not mended.notes and not alone.notes


@pytest.fixture(scope="module")
def visits(once):
    """Each of 100 units keeps its treatment over three visits, and its outcome nearly so."""
    rows = once[:100].assign(unit=range(100)).merge(pd.DataFrame({"k": range(3)}), how="cross")
    return rows.assign(y=rows.y + rows.k / 1000)


@pytest.mark.parametrize("name", ["Chick", "zper", "distid", "famID", "Dog", "pidp", "hhidpn", "eid", "RID", "uid"])
def test_the_rows_show_an_id_whatever_its_name(visits, name):
    data = visits.rename(columns={"unit": name})
    (note,) = effect(data).notes
    assert "has 100 values in 300 rows" in note and note.endswith(f"add --cluster {name}")
    arms = visits[visits.k == 0].groupby("x").y
    welch = np.sqrt((arms.var() / arms.size()).sum())
    assert effect(data, cluster=name).mean_differences[0].se == pytest.approx(welch, rel=0.02)


def test_a_hint_at_an_id_is_borne_out_in_any_order(visits):
    data = visits.rename(columns={"unit": "hhid"})
    for rows in (
        data.sort_values("k"),
        data[20:].sort_values("k", key=np.sign, kind="stable"),
        data.sample(frac=0.7, random_state=0),
    ):
        assert ["--cluster hhid" in note for note in effect(rows).notes] == [True]


def test_ties_ranks_and_sorted_covariates_are_no_ids(once):
    rng = np.random.default_rng(1)
    lipid = rng.normal(200, 30, 300).round()
    score = np.sort(rng.integers(40, size=300))
    birth_order = np.concatenate([np.arange(1, size + 1) for size in rng.geometric(0.3, 200)])[:300]
    assert not effect(once.assign(lipid=lipid, is_high=lipid > 200, paid=rng.integers(50, size=300))).notes
    assert not effect(once.assign(score=score, x=(score > 20) * 1, sex=rng.integers(2, size=300))).notes
    assert not effect(once.assign(childNum=birth_order)).notes


def test_a_group_is_no_repeated_unit(once):
    assert not effect(once.assign(id=range(300), school_id=np.arange(300) % 40, site_id=np.arange(300) % 3)).notes
    assert not effect(once.assign(id=[0, 0, *range(2, 300)])).notes


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dta", "parquet", "csv"])
def test_an_id_is_seen_in_any_file_and_however_far_apart(tmp_path, kind):
    size = 400_000 if kind == "csv" else 50
    data = pd.DataFrame(
        {"subject": [f"s{k}" for k in range(size)], "x": np.arange(size) % 2, "y": np.arange(size) % 3 % 2}
    )
    data, path = pd.concat([data, data]), tmp_path / f"d.{kind}"
    pyreadstat.write_dta(data, path) if kind == "dta" else getattr(data, f"to_{kind}")(path, index=False)
    (note,) = effect(path, causalq.Model(["x -> y"])).notes
    assert "add --cluster subject" in note and ("about 2.0 rows" in note) == (kind == "csv")


@pytest.mark.parametrize("columns", [(".id", ".imp"), ("_mi_id", "_mi_m"), ("id", "_Imputation_")])
def test_stacked_imputations_are_not_mended_by_clusters(once, columns):
    stacked = pd.concat([once.assign(**dict(zip(columns, (range(300), copy), strict=True))) for copy in range(1, 6)])
    for options in ({}, {"cluster": columns[0]}):
        assert ["Rubin's rules" in note for note in effect(stacked, **options).notes] == [True]


def test_start_and_stop_rows_get_a_note_even_with_clusters(once):
    last = once.assign(id=range(300), start=1, stop=2 + once.y.abs(), event=1)
    spells = pd.concat([last.assign(start=0, stop=1, event=0), last])
    model = causalq.Model(["x -> y"], variables={"y": {"time": "stop", "event": "event"}})
    for options in ({}, {"cluster": "id"}):
        assert any("write 'entry: start'" in note for note in effect(spells, model, **options).notes)
    assert not effect(spells.drop(columns="start"), model, cluster="id", at={"y": 2.5}).notes


@pytest.mark.parametrize(("digits", "copied"), [(9, 300), (1, 300), (9, 100)])
def test_copied_rows_with_no_id(once, digits, copied):
    data = once.round(digits)
    (note,) = effect(pd.concat([data, data[:copied]])).notes
    assert "distinct rows occur more than once" in note


@pytest.mark.parametrize("kind", ["csv", "parquet", "dta"])
def test_other_columns_tell_rows_from_copies_unless_they_only_number_them(once, tmp_path, kind):
    def notes(data):
        path = tmp_path / f"d.{kind}"
        pyreadstat.write_dta(data, path) if kind == "dta" else getattr(data, f"to_{kind}")(path, index=False)
        return effect(path).notes

    rng = np.random.default_rng(1)
    twice = pd.concat([once.assign(age=rng.integers(20, 80, 300))] * 2, ignore_index=True)
    numbered = twice.assign(k=rng.permutation(600), code=[f"A-{k}" for k in range(600)])
    assert ["occur more than once" in note for note in notes(numbered)] == [True]
    assert not notes(numbered.assign(age=rng.integers(20, 80, 600)))
    assert not notes(numbered.assign(level=rng.normal(size=600)))


@pytest.mark.slow
def test_copies_are_told_from_ties_in_a_large_file(tmp_path):
    rng = np.random.default_rng(0)
    half = pd.DataFrame({"x": rng.integers(2, size=100_000), "y": rng.normal(size=100_000)})
    for other, count in ((np.tile(np.arange(100_000) % 97, 2), 1), (rng.integers(97, size=200_000), 0)):
        pd.concat([half, half], ignore_index=True).assign(other=other).to_csv(tmp_path / "d.csv")
        assert ["occur more than once" in note for note in effect(tmp_path / "d.csv").notes] == [True] * count


@pytest.mark.parametrize("rows", [60, 300, 3000, 200_000])
def test_rounded_or_heaped_values_are_no_copies(rows):
    for seed, digits in np.ndindex(3 if rows > 10_000 else 10, 3):
        rng = np.random.default_rng(seed)
        y = rng.normal(0, 10, rows).round(digits).clip(0 if seed % 2 else None)
        assert not effect({"x": rng.integers(2, size=rows), "y": y}).notes


@pytest.mark.parametrize(
    ("columns", "options", "has_a_note"),
    [
        ({"weight": (75, 0.2)}, {}, False),
        ({"wt": (60, 0.5), "height": (160, 0.1)}, {}, False),
        ({"birth_weight": (3000, 0.5)}, {}, False),
        ({"weight": (3000, 0.7), "pw": (1, 0.3)}, {"weights": "pw"}, False),
        ({"weight": (3000, 0.7)}, {}, True),
        ({"weight": (1, 0.2)}, {}, True),
    ],
)
def test_a_body_weight_is_no_sampling_weight(once, columns, options, has_a_note):
    rng = np.random.default_rng(0)
    data = once.assign(**{name: usual * rng.lognormal(0, spread, 300) for name, (usual, spread) in columns.items()})
    assert ["--weights weight" in note for note in effect(data, **options).notes] == [True] * has_a_note


def test_the_weights_of_animals_are_no_sampling_weights(once):
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 0.7, 300)

    def has_a_note(**columns):
        return any("--weights" in note for note in effect(once.assign(**columns)).notes)

    def about(values):
        return values * rng.lognormal(0, 0.05, 300)

    assert not has_a_note(weight=800 * size, wing=about(30 * size ** (1 / 3)), tail=about(20 * size ** (1 / 3)))
    assert not has_a_note(Wt=(1.5 * size).round(1))
    assert has_a_note(weight=800 * size, rep1=about(800 * size), rep2=about(800 * size), p=1 / size)
    assert has_a_note(weight=(size / size.mean()).round(2)) and has_a_note(weight=1.5 * size)


def test_a_small_study_is_no_table_of_counts(once):
    rng = np.random.default_rng(0)
    assert not effect(once[:26].assign(x=[0, 1] * 13, wins=rng.integers(60, 100, 26))).notes
    assert not effect(once.assign(paid_total=rng.lognormal(7, 1, 300).round(2))).notes
    cells = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "stage": [1, 2, 2, 1], "people": [30, 9, 12, 25]})
    assert any("add --count people" in note for note in effect(cells, causalq.Model(["x -> y"])).notes)


def test_only_the_rows_that_bear_on_an_estimate_are_counted(once):
    model, c = model_of(["c -> {x y}", "x -> y"], "c y"), np.random.default_rng(1).normal(size=300)
    data = once.assign(c=np.where(once.index < 200, c, np.nan), y=once.y.mask(once.index < 50))
    found = effect(data, model, missing="available")
    assert found.n == 200 and "100 of 300 rows left out" in found.notes[0] and "kept, in y (50)" in found.notes[1]
    for missing in ("drop", "available"):
        with pytest.raises(causalq.InputError, match="no value at all for c"):
            effect(once.assign(c=np.nan), model, missing=missing)


@pytest.fixture(scope="module")
def panel():
    rng, y, parts = np.random.default_rng(0), 0, []
    for wave in range(4):
        a = rng.integers(2, size=400)
        y = 0.5 * y - (wave + 1) * a + rng.normal(0, 0.01, 400)
        parts.append(pd.DataFrame({"id": range(400), "wave": wave, "a": a, "y": y}))
    return pd.concat(parts, ignore_index=True)


def last_effect(data, **options):
    model = causalq.Model(["y[t-1] -> y[t]", "a[t] -> y[t]"], variables={"y[t]": "numeric"}, waves=4)
    return causalq.eid(model, "y[3]", do="a", data=data, method="regression", **options)


def test_years_of_two_digits(panel):
    def wide(years):
        columns = panel.pivot(index="id", columns="wave")
        return columns.set_axis([f"{name}_{years.split()[wave]}" for name, wave in columns], axis=1)

    for years in ("96 98 00 02", "98 99 00 01", "85 99 03 20", "00 04 24 96"):
        assert last_effect(wide(years)).mean_differences[0].value == pytest.approx(-6.125, abs=0.01)
    with pytest.raises(causalq.InputError, match="96, 98, 00 and 02 may be years"):
        last_effect(wide("96 98 00 02").sort_index(axis=1))
    with pytest.raises(causalq.InputError, match="write the years with four digits"):
        last_effect(panel.assign(wave=(96 + 2 * panel.wave) % 100), id="id", time="wave")


def test_ids_that_differ_by_leading_zeros(panel, once):
    padded = panel.assign(
        id=[f"{unit:05}" if wave < 2 else str(unit) for unit, wave in zip(panel.id, panel.wave, strict=True)]
    )
    found = last_effect(padded, id="id", time="wave")
    assert found.n == 400 and "such as '0' and '00000' were taken as one unit" in found.notes[0]
    apart = panel.assign(id=[f"{unit:05}" if unit < 200 else str(unit - 200) for unit in panel.id])
    assert last_effect(apart, id="id", time="wave").n == 400
    clusters = once.assign(site=[f"{k % 50:0{1 + k // 150 * 2}}" for k in range(300)])
    assert "such as '0' and '000' were taken to differ" in effect(clusters, cluster="site").notes[0]
