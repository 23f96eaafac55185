"""A folder of Parquet files is one table."""

import hashlib
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from conftest import ROOT
from pages import words
from sources import cells_of, read

import causalq
from causalq.files.streams import stamp

WISCONSIN = pd.read_csv(ROOT / "models/wisconsin.csv")
ASK = ["models/wisconsin.yaml", "--do", "M", "--target", "Y", "--count", "count"]


@pytest.fixture
def part(write):
    def to_file(path, **columns):
        Path("d", path).parent.mkdir(parents=True, exist_ok=True)
        pl.DataFrame(columns).write_parquet(Path("d", path))

    return to_file


@pytest.mark.parametrize("writer", ["arrow", "polars"])
def test_partitions_give_the_answer_of_the_one_file(cli, write, writer):
    if writer == "arrow":
        WISCONSIN.to_parquet("d", partition_cols=["X", "M"])
    else:
        pl.from_pandas(WISCONSIN).write_parquet("d", partition_by=["X", "M"])
    Path("d/.checkpoints").mkdir()
    for name in ("_SUCCESS", "_metadata", ".DS_Store", "X=0/.part-0.parquet.crc", ".checkpoints/a.parquet"):
        write(f"d/{name}", "no data")
    found = cli("eid", *ASK, "--data", "d/").out
    assert found == cli("eid", *ASK, "--data", "models/wisconsin.csv").out


def test_keys_and_the_order_of_files(part):
    part("site=a%2Fb/dose=1.125/_on=2020-01-31 00%3A00%3A00/part-10.parquet", x=[3])
    part("site=a%2Fb/dose=1.125/_on=2020-01-31 00%3A00%3A00/part-2.parquet", x=[1, 2])
    part("site=c/dose=__HIVE_DEFAULT_PARTITION__/_on=2020-01-31 12%3A30%3A00/more/000000_0", x=[4])
    assert cells_of("d") == {
        "x": [1, 2, 3, 4],
        "site": ["a/b"] * 3 + ["c"],
        "dose": [1.125] * 3 + [None],
        "_on": ["2020-01-31"] * 3 + ["2020-01-31 12:30:00"],
    }


def test_the_folders_above_give_no_column(part):
    part("year=2020/a.parquet", x=[1])
    assert cells_of("d/year=2020") == {"x": [1]}


def test_columns_go_by_name_and_take_a_common_type(part):
    part("a.parquet", x=[1], y=[None], z=pl.Series(["u"], dtype=pl.Categorical))
    part("b.parquet", z=["v"], y=["b"], x=[2.5])
    assert cells_of("d") == {"x": [1, 2.5], "y": [None, "b"], "z": ["u", "v"]}


@pytest.mark.parametrize("rows", [2, 1000])
def test_an_error_names_the_file_and_its_row(part, monkeypatch, rows):
    monkeypatch.setattr("causalq.data.sources.parquet_folder.batch_rows", lambda _: rows)
    part("a.parquet", x=[0, 1, 1], y=[0, 1, 0])
    part("b.parquet", x=pl.Series([], dtype=pl.Int64), y=pl.Series([], dtype=pl.Int64))
    part("c.parquet", x=[7, 1], y=[0, 1])
    with pytest.raises(causalq.InputError, match=r"d/c\.parquet: row 1: '7' in column 'x'"):
        causalq.fit(causalq.Model(["x -> y"], variables={"x": [0, 1]}), "d")


@pytest.mark.parametrize(
    ("second", "order", "notes"), [(["low", "high"], ["low", "mid", "high"], 0), (["high", "low"], [], 1)]
)
def test_the_order_of_categories(write, second, order, notes):
    Path("d").mkdir()
    for name, levels in (("a", ["low", "mid", "high"]), ("b", second)):
        pd.DataFrame({"x": pd.Categorical(["high", "low"], levels, ordered=True)}).to_parquet(f"d/{name}.parquet")
    found = read("d", ["x"])
    assert (found.codings["x"].order, len(found.notes)) == (order, notes)


@pytest.mark.parametrize(
    ("path", "columns", "message"),
    [
        ("b.parquet", {"y": [1]}, r"d/b\.parquet: there is no column 'x', which d/a\.parquet has"),
        ("b.parquet", {"x": [1], "y": [1]}, r"d/a\.parquet: there is no column 'y', which d/b\.parquet has"),
        ("b.parquet", {"x": ["1"]}, r"d/b\.parquet: column 'x' is of type String, but of type Int64 in d/a\.parquet"),
        ("k=1/b.parquet", {"x": [1]}, "is in a folder for 'k'"),
        ("_delta_log/0.parquet", {"x": [1]}, "a Delta Lake table"),
    ],
)
def test_files_that_are_not_one_table(part, path, columns, message):
    part("a.parquet", x=[1])
    part(path, **columns)
    with pytest.raises(causalq.InputError, match=message):
        read("d", ["x"])


def test_other_folders(part, write):
    def refused(message, **options):
        with pytest.raises(causalq.InputError, match=message):
            read("d", **options)

    Path("d").mkdir()
    refused("holds no data file")
    write("d/b.csv", "x\n1\n")
    refused(r"no Parquet file, but 'b\.csv'")
    part("a.parquet", x=[1])
    refused(r"also holds 'b\.csv'")
    Path("d/b.csv").rename("d/b.parquet")
    refused(r"d/b\.parquet: this is not a readable Parquet")
    Path("d/b.parquet").unlink()
    refused("leave out --sheet", sheet="1")
    Path("d/again").symlink_to(".")
    refused("d/again: this cannot be read: a link leads to one folder twice")


def test_a_report_has_the_folders_checksum(report, write):
    WISCONSIN.to_parquet("d", partition_cols=["X"], basename_template="{i}.parquet")
    write("d/_SUCCESS", "")
    paths = ["X=0/0.parquet", "X=1/0.parquet"]
    lines = "".join(f"{hashlib.sha256(Path('d', path).read_bytes()).hexdigest()}  {path}\n" for path in paths)
    text = words(report(*ASK, "--data", "d/"))
    assert hashlib.sha256(lines.encode()).hexdigest() in text and "--data d " in text


def test_a_folder_that_has_changed_has_no_checksum(part):
    part("a.parquet", x=[1])
    before = stamp("d")
    assert before.checksum()
    part("b.parquet", x=[1])
    assert before.checksum() is None


def test_a_result_is_not_written_into_the_folder(cli):
    WISCONSIN.to_parquet("d", partition_cols=["X"])
    assert "write the result outside it" in cli("report", *ASK, "--data", "d", "-o", "d/r.html", status=2).err
