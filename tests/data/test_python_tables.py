"""Tables that are given in Python."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import causalq

pytestmark = pytest.mark.usefixtures("flags")

MEASURED = causalq.Model(["x -> y"], variables={"y": "numeric"})
ARROW = causalq.Model(["x -> y"])
FRAME = pd.DataFrame({"x": [0, 0, 1, 1], "y": [1.125, 2.375, 5.125, 8.375]}, index=[40, 10, 30, 20])
DOSES = ["low", "mid", "high"]


def means(data, **options):
    return [mean.value for mean in causalq.eid(MEASURED, "y", do="x", data=data, **options).means]


@pytest.mark.parametrize(
    "data",
    [
        FRAME.to_dict(),
        FRAME.to_dict("list"),
        FRAME.to_dict("series"),
        {"x": FRAME.x, "y": FRAME.y.sort_index()},
        {"x": FRAME.x.to_dict(), "y": FRAME.y.sort_index().to_dict()},
        {"x": FRAME.x.to_dict(), "y": FRAME.y.sort_index()},
        {"x": FRAME.x, "y": FRAME.y.tolist()},
        {"x": FRAME[["x"]], "y": FRAME[["y"]].to_numpy()},
        pa.Table.from_pandas(FRAME),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype({"x": ">i4", "y": ">f8"}),
        {"x": FRAME.x.to_numpy(">i2"), "y": FRAME.y.to_numpy(">f4")},
        {"x": FRAME.x.to_numpy("S1"), "y": FRAME.y.to_numpy(np.float16)},
        {"x": np.array([0, 0, 1, 1, 1]), "y": np.ma.masked_equal([*FRAME.y, 999], 999)},
    ],
    ids=range(14),
)
def test_each_way_to_hold_a_table(data):
    assert means(data) == pytest.approx([1.75, 6.75])


@pytest.mark.parametrize("number", [Decimal, Fraction, np.float64, np.float32, np.longdouble])
@pytest.mark.parametrize("holder", [list, lambda values: pd.Series(values, dtype=object), np.array])
def test_stored_numbers_are_never_ambiguous(number, holder):
    values = holder([number(str(value)) for value in FRAME.y])
    assert means({"x": FRAME.x.tolist(), "y": values}) == pytest.approx([1.75, 6.75])
    assert causalq.fit(ARROW, {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": values}, count="n").n == 17


def test_numbers_among_texts():
    assert means({"x": [0, 0, 1, 1, 1], "y": [*FRAME.y, "NA"]}) == pytest.approx([1.75, 6.75])
    with pytest.raises(causalq.InputError, match="ambiguous"):
        means({"x": [0, 1], "y": ["1.125", "2.375"]})


def test_a_label_that_one_series_lacks_is_a_gap():
    effect = causalq.eid(MEASURED, "y", do="x", data={"x": FRAME.x, "y": FRAME.y.drop(40)})
    assert effect.means[0].value == pytest.approx(2.375) and "1 of 4 rows left out" in effect.notes[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": FRAME.x, "y": FRAME.y.sort_index(), "w": [1, 2, 3, 4]}, "'w' has none"),
        ({"x": FRAME.x, "y": FRAME.y.set_axis([10, 10, 20, 30])}, "'y' has a label twice"),
        ({"x": {0, 1}, "y": [1, 2]}, "'x' of the data must be a list"),
        ({"x": [0, 1], "y": np.eye(2)}, "'y' of the data must be a list"),
        (FRAME.to_dict("index"), "no column 'x'"),
    ],
)
def test_rows_that_cannot_be_matched(data, message):
    with pytest.raises(causalq.InputError, match=message):
        means(data)


@pytest.mark.parametrize(
    "unused",
    [
        [[1], [2, "a"], [], None],
        [{"a": 1}, {}, None, {"b": [2]}],
        np.array(["2020-01-01"] * 4, "datetime64[s]"),
        np.array(["2020-01"] * 4, "datetime64[M]"),
        np.arange(4).astype("timedelta64[s]"),
        np.arange(4) * 1j,
        pl.Series([[1], [2], [], None]),
        pl.Series([{"a": 1}] * 4),
        pl.Series([object()] * 4, dtype=pl.Object),
        pl.Series([b"\xff"] * 4),
        pa.array([[1], [2], [], None]),
    ],
    ids=range(11),
)
def test_an_unused_column_may_hold_anything(unused):
    columns = FRAME.to_dict("list") | {"other": unused}
    frame = pl.DataFrame(columns) if isinstance(unused, pl.Series) else pd.DataFrame(columns)
    assert means(columns) == means(frame) == pytest.approx([1.75, 6.75])


def test_an_ordered_dictionary_keeps_its_order():
    doses = pa.DictionaryArray.from_arrays([2, 0, 1, 0], DOSES, ordered=True)
    table = pa.table({"x": doses, "y": [0, 1, 1, 0]})
    for data in (table, {"x": doses, "y": [0, 1, 1, 0]}, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert causalq.eid(ARROW, "y", do="x", data=data).axes["x"] == tuple(DOSES)


def test_a_categorical_with_many_codes(tmp_path):
    frame = pd.DataFrame({"x": pd.Categorical(np.arange(500) % 50), "y": np.arange(500) % 50 * 2.0})
    frame.to_parquet(tmp_path / "d.parquet")
    for data in (frame, tmp_path / "d.parquet", pa.Table.from_pandas(frame)):
        assert means(data, method="frequencies") == pytest.approx(np.arange(50) * 2.0)
    with pytest.raises(causalq.InputError, match="If the numbers are codes or ids, add --categorical x"):
        means(frame.astype(int))


def test_many_names_are_states_if_they_repeat():
    rng, villages = np.random.default_rng(0), [f"village {i}" for i in range(486)]
    data = pd.DataFrame({"v": [*villages, *rng.choice(villages, 800)], "x": rng.integers(2, size=1286)})
    data["y"] = data.x + data.v.str.len()
    model = causalq.Model(["v -> {x y}", "x -> y"], variables={"y": "numeric"})
    effect = causalq.eid(model, {"y": None}, data=data, method="frequencies")
    assert effect.means[0].value == pytest.approx(data.y.mean()) and not any("one row" in n for n in effect.notes)
    with pytest.raises(causalq.InputError, match="identifier"):
        causalq.eid(model, "y", data=data.head(486))


def test_a_row_with_no_value_is_still_counted(tmp_path):
    frame = pd.DataFrame({"id": list("abcde"), "x": [0, 0, 1, 1, None], "y": [*FRAME.y, None]})
    frame.to_parquet(tmp_path / "d.parquet")
    frame.to_stata(tmp_path / "d.dta", write_index=False)
    for data in (frame, tmp_path / "d.parquet", tmp_path / "d.dta"):
        assert "1 of 5 rows left out" in causalq.eid(MEASURED, "y", do="x", data=data).notes[0]


@pytest.mark.parametrize("unused", [np.zeros((4, 3)), np.zeros(4, "V4"), ["\udc80"] * 4, 2020], ids=range(4))
def test_an_unused_entry_of_a_dict_need_not_be_a_column(unused):
    assert means(FRAME.to_dict("list") | {"other": unused}, level=Decimal("0.9")) == pytest.approx([1.75, 6.75])
