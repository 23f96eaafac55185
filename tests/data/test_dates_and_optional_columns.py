"""Every kind of data gives its dates as ISO text, and can be opened with no column required."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
from sources import cells_of, read

DAYS = [date(2020, 1, 31), None, date(1959, 12, 31)]
MOMENTS = [datetime(2020, 1, 31, 12, 30), None, datetime(2020, 7, 1)]
COLUMNS = {"day": DAYS, "moment": MOMENTS, "text": ["a", "b", "c"], "dose": [1.125, 2.0, None]}
EXPECTED = COLUMNS | {
    "day": ["2020-01-31", None, "1959-12-31"],
    "moment": ["2020-01-31 12:30:00", None, "2020-07-01"],
}
FRAME = pl.DataFrame(COLUMNS)
ZONED = FRAME.with_columns(pl.col("moment").dt.replace_time_zone("Europe/Paris"))
IN_PARIS = [moment and moment.replace(tzinfo=ZoneInfo("Europe/Paris")) for moment in MOMENTS]
WRITERS = {
    "dta": lambda path: pyreadstat.write_dta(FRAME, path),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "xlsx": FRAME.write_excel,
    "parquet": FRAME.write_parquet,
    "zoned.parquet": ZONED.write_parquet,
    "spark.parquet": lambda path: pq.write_table(pa.table(COLUMNS), path, use_deprecated_int96_timestamps=True),
}
TABLES = {
    "lists": COLUMNS,
    "zoned lists": COLUMNS | {"moment": IN_PARIS},
    "numpy": COLUMNS | {"day": np.array(DAYS, "datetime64[D]"), "moment": np.array(MOMENTS, "datetime64[ns]")},
    "lists of numpy's": COLUMNS | {"moment": [moment and np.datetime64(moment, "ns") for moment in MOMENTS]},
    "polars": FRAME,
    "lazy": ZONED.lazy(),
    "pandas": pd.DataFrame(COLUMNS),
    "zoned pandas": ZONED.to_pandas(),
    "pandas on Arrow": ZONED.to_pandas(use_pyarrow_extension_array=True),
    "Arrow": pa.table(COLUMNS),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_files(tmp_path, kind):
    WRITERS[kind](str(tmp_path / f"d.{kind}"))
    assert cells_of(tmp_path / f"d.{kind}") == EXPECTED


@pytest.mark.parametrize("kind", TABLES)
def test_python_tables(kind):
    assert cells_of(TABLES[kind]) == EXPECTED


DAY = (date(2020, 1, 31) - date(1960, 1, 1)).days
SPSS_DAY = (date(2020, 1, 31) - date(1582, 10, 14)).days * 86400
HALF_PAST_NOON = 45000  # seconds


@pytest.mark.parametrize(
    ("writer", "display", "stored", "expected"),
    [
        ("dta", "%tdnn/dd/CCYY", DAY, "2020-01-31"),
        ("dta", "%-tdMon_DD,_CCYY", DAY, "2020-01-31"),
        ("dta", "%tcCCYY.NN.DD_HH:MM", (DAY * 86400 + HALF_PAST_NOON) * 1000, "2020-01-31 12:30:00"),
        ("dta", "%tm", 720, 720),
        ("sav", "MOYR8", SPSS_DAY, "2020-01-31"),
        ("xport", "WORDDATE18.", DAY, "2020-01-31"),
        ("xport", "MONYY7.", DAY, "2020-01-31"),
        ("xport", "DTDATE9.", DAY * 86400, "2020-01-31"),
        ("xport", "E8601DT19.", DAY * 86400 + HALF_PAST_NOON, "2020-01-31 12:30:00"),
        ("xport", "DATE9.", 99999999, "99999999.0"),
        ("xport", "TIME8.", 90000, 90000),  # over a day, which a time of day would lose
        ("xport", "DAYS", 3, 3),  # a user's own format
    ],
)
def test_formats_of_dates(tmp_path, writer, display, stored, expected):
    write = getattr(pyreadstat, f"write_{writer}")
    write(pl.DataFrame({"d": [float(stored), None]}), str(tmp_path / "d"), variable_format={"d": display})
    assert read(tmp_path / "d", optional=["d"]).cells == {"d": [expected, None]}


def test_a_numeric_variable_keeps_the_days_of_a_stata_date_in_a_format_of_its_own(tmp_path):
    pyreadstat.write_dta(pl.DataFrame({"d": [float(DAY)]}), str(tmp_path / "d"), variable_format={"d": "%tdnn/dd/CCYY"})
    assert read(tmp_path / "d", numbers=["d"]).cells == {"d": [DAY]}


def test_the_optional_texts_of_a_large_parquet_file(tmp_path, monkeypatch):
    monkeypatch.setattr("causalq.data.sources.parquet.SMALL_FILE", 0)
    FRAME.select("text", "moment").write_parquet(tmp_path / "d")
    assert read(tmp_path / "d").cells == {"text": [None] * 3, "moment": [None] * 3}
    assert read(tmp_path / "d", optional=["TEXT", "absent"]).cells["text"] == ["a", "b", "c"]


@pytest.mark.parametrize("optional", [[], ["y", "absent"]])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_header_under_a_title(write, optional, separator):
    data = write("d.csv", "Trial of 2020\n\nx,y,z\n1,2,3\n4,5,6\n".replace(",", separator))
    assert read(data, optional=optional).cells == {"x": ["1", "4"], "y": ["2", "5"], "z": ["3", "6"]}


def test_optional_names_find_the_header_and_the_sheet(tmp_path, write):
    assert list(read(write("d.csv", "Exported,2020\nx,y\n1,2\n"), optional=["y"]).cells) == ["x", "y"]
    with xlsxwriter.Workbook(tmp_path / "d.xlsx") as book:
        book.add_worksheet("about").write_row(0, 0, ["Made by", "us"])
        sheet = book.add_worksheet("rows")
        for i, row in enumerate([["Trial"], ["x", "y"], [1, 2]]):
            sheet.write_row(i, 0, row)
    assert read(tmp_path / "d.xlsx", optional=["y"]).cells == {"x": ["1"], "y": ["2"]}
    assert read(tmp_path / "d.xlsx", sheet="rows").cells == {"x": ["1"], "y": ["2"]}


LEVELS = ["placebo", "unused", "drug"]
ARMS = pd.DataFrame({"arm": pd.Categorical(["drug", "placebo"], LEVELS)})


@pytest.mark.parametrize("role", ["required", "optional"])
def test_the_levels_of_unordered_categoricals(tmp_path, role):
    table = pa.Table.from_pandas(ARMS)
    ARMS.to_parquet(tmp_path / "pandas")
    pq.write_table(table.replace_schema_metadata(), tmp_path / "arrow")
    for data in (ARMS, table, tmp_path / "pandas", tmp_path / "arrow"):
        coding = read(data, **{role: ["arm"]}).codings["arm"]
        assert (coding.levels, list(coding.order), coding.is_categorical) == (LEVELS, [], True)


def test_no_levels_where_the_file_kept_no_order(tmp_path):
    pl.DataFrame({"arm": pl.Series(["b", "a"], dtype=pl.Categorical)}).write_parquet(tmp_path / "polars")
    ARMS.to_parquet(tmp_path / "plain", use_dictionary=False)
    for name in ("polars", "plain"):
        assert not read(tmp_path / name, ["arm"]).codings["arm"].levels
