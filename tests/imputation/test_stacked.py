"""Files that stack imputed copies. Rubin's rules are worked out here by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import causalq

pytestmark = pytest.mark.usefixtures("flags")

MODEL = causalq.Model(["x -> y"], variables={"y": "numeric"})


def stacked(copies=4, rows=200):
    """As R's mice writes it, with the original as copy 0."""
    rng = np.random.default_rng(0)
    x, y, is_gap = rng.binomial(1, 0.5, rows), rng.normal(size=rows), rng.random(rows) < 0.4
    filled = [np.full(rows, np.nan), *rng.normal(size=(copies, rows))]
    frames = [
        {".imp": k, ".id": np.arange(rows), "x": x, "y": np.where(is_gap, own, y)} for k, own in enumerate(filled)
    ]
    return pd.concat(map(pd.DataFrame, frames), ignore_index=True)


def test_rubins_rules_and_his_degrees_of_freedom():
    data = stacked()
    arms = data[data[".imp"] > 0].groupby([".imp", "x"]).y
    differences = arms.mean().unstack().diff(axis=1)[1]
    between = (1 + 1 / 4) * differences.var()
    total = (arms.sem() ** 2).sum() / 4 + between
    reach = stats.t.ppf(0.975, 3 * (total / between) ** 2) * total**0.5
    effect = causalq.eid(MODEL, "y", do="x", data=data, imputed=".imp")
    (found,) = effect.mean_differences
    assert (found.value, found.se) == pytest.approx((differences.mean(), total**0.5))
    assert (found.low, found.high) == pytest.approx((found.value - reach, found.value + reach), abs=1e-4)
    assert (effect.n, effect.imputation.copies, effect.imputation.column) == (200, 4, ".imp")
    assert effect.imputation.missing_information == pytest.approx(between / total)
    assert not effect.notes


@pytest.mark.parametrize("name", ["d.csv", "d.dta", "d.parquet"])
def test_a_star_passes_over_the_columns_of_the_stack(tmp_path, name):
    data = stacked().rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
    data = data.assign(c=data._mi_id % 3).sample(frac=1, random_state=0)
    write = {"d.csv": data.to_csv, "d.dta": data.to_stata, "d.parquet": data.to_parquet}[name]
    write(tmp_path / name, **{"write_index" if name == "d.dta" else "index": False})
    effect = causalq.estimate(tmp_path / name, "x", "y", adjust="*", imputed="_mi_m", method="regression")
    each = [causalq.estimate(data[data._mi_m == k], "x", "y", adjust="c", method="regression") for k in range(1, 5)]
    assert set(effect.types) == {"c", "x", "y"} and effect.rows["used"] == 200
    assert effect.mean_differences[0].value == pytest.approx(np.mean([one.mean_differences[0].value for one in each]))


def test_a_stack_that_is_not_declared_gets_advice_that_works():
    (note,) = (note for note in causalq.eid(MODEL, "y", do="x", data=stacked()).notes if "imputed copies" in note)
    assert note.endswith("add --imputed .imp")


@pytest.mark.parametrize(
    ("change", "column", "message"),
    [
        (lambda d: d[d[".imp"] < 2], ".imp", "has 1 value other than 0"),
        (lambda d: d.iloc[:-5], ".imp", "copy 1 has 200 rows and copy 4 has 195"),
        (lambda d: d.assign(x=d.x.mask(d.index == 999, 2)), ".imp", "0, 1 and 2 in copy 4"),
        (lambda d: d.assign(y=d.y.mask(d.index == 999)), ".imp", "y has 0 missing values in copy 1, and 1 in copy 4"),
        (lambda d: d, "imp", "no column 'imp'.*give that to --imputed"),
        (lambda d: d, "x", "has another role"),
    ],
)
def test_a_bad_stack_is_refused(change, column, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.eid(MODEL, "y", do="x", data=change(stacked()), imputed=column)
