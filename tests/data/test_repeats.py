"""Rows that are not the independent units that they pass for, and columns that are not what they look like."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from measured import model_of

import causalq

pytestmark = pytest.mark.filterwarnings("error")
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
        assert any("keep only the row of its first event" in note for note in effect(spells, model, **options).notes)
    assert not effect(spells.drop(columns="start"), model, cluster="id", at={"y": 2.5}).notes


@pytest.mark.parametrize(("digits", "copied"), [(9, 300), (1, 300), (9, 100)])
def test_copied_rows_with_no_id(once, digits, copied):
    data = once.round(digits)
    (note,) = effect(pd.concat([data, data[:copied]])).notes
    assert "distinct rows occur more than once" in note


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
