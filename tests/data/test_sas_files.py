"""SAS's files. haven wrote those in saved/, by make.R, and ReadStat the catalog, by make_catalog.py."""

import gzip
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
from sources import SAVED, cells_of, read

import causalq

TRIAL = {
    "x": [1, 1, 2, 2, 2],
    "sex": ["F", "M", "F", "", "M"],
    "y": [0, 1, 1, None, None],  # .A and a plain missing value
    "day": ["2020-01-31", "1959-12-31", None, None, None],
    "moment": ["2020-01-31 12:30:00", "2020-02-01", None, None, None],
}
DATA_SET = gzip.decompress((SAVED / "trial.sas7bdat.gz").read_bytes())
CATALOG = gzip.decompress((SAVED / "formats.sas7bcat.gz").read_bytes())
LIBRARY_HEADER = 240  # bytes


@pytest.fixture
def transport(write):
    def content(table, **columns):
        pyreadstat.write_xport(pl.DataFrame(columns), "made.xpt", table_name=table, file_format_version=5)
        return Path("made.xpt").read_bytes()

    return content


@pytest.mark.parametrize("name", ["trial_v5.xpt", "trial_v8.xpt", "trial.sas7bdat.gz"])
def test_values_dates_and_variable_labels(name):
    found = read(SAVED / name, optional=list(TRIAL))
    assert found.cells == TRIAL and not found.notes
    assert found.codings["x"].title == "Arm of the trial"


@pytest.mark.parametrize("catalog", ["trial.sas7bcat", "formats.sas7bcat", "FORMATS.SAS7BCAT"])
def test_value_labels_from_a_catalog(write, catalog):
    write(catalog, CATALOG)
    data = write("trial.sas7bdat", DATA_SET)
    assert read(data, ["sex"]).codings["sex"].labels == {"F": "female", "M": "male"}
    found = causalq.eid(causalq.Model(["x -> y"]), {"y": 1}, do={"x": "placebo"}, data=data)
    assert found.p.ravel().tolist() == pytest.approx([0.5])


def test_a_damaged_catalog_costs_only_the_labels(write):
    write("formats.sas7bcat", CATALOG[:2000])
    found = read(write("trial.sas7bdat", DATA_SET), ["x"])
    assert found.cells["x"] == TRIAL["x"] and not found.codings["x"].labels
    assert "formats.sas7bcat cannot be read" in found.notes[0]


def test_several_data_sets_in_a_transport_file(write, transport):
    members = [transport("TWO", x=[5.0], y=[6.0]), transport("THREE", z=[7.0])]
    data = write("d.xpt", transport("ONE", x=[1.0, 2.0], y=[3.0, 4.0]) + b"".join(m[LIBRARY_HEADER:] for m in members))
    with pytest.raises(causalq.InputError, match=r"data sets 'ONE' and 'TWO' each have .* --sheet"):
        read(data, ["x", "y"])
    assert read(data, ["x", "y"], sheet="one").cells == {"x": [1, 2], "y": [3, 4]}
    assert read(data, ["x", "y"], sheet="2").cells == {"x": [5], "y": [6]}
    assert read(data, ["z"]).cells == {"z": [7]}


@pytest.mark.parametrize("lost", [1, 24, 80])
def test_a_transport_file_that_is_cut_short(write, transport, lost):
    content = transport("ONE", x=[1.0] * 20, y=[2.0] * 20, z=[3.0] * 20)
    with pytest.raises(causalq.InputError, match="cut short"):
        read(write("d.xpt", content[:-lost]), ["x"])


def test_a_transport_file_from_windows(write, transport):
    found = read(write("d.xpt", transport("ONE", x=["caf#", "tea"]).replace(b"caf#", b"caf\xe9")), ["x"])
    assert found.cells == {"x": ["café", "tea"]} and "Windows-1252" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [(CATALOG, "a SAS catalog"), (b"**COMPRESSED** " * 5, "a SAS CPORT"), (DATA_SET[:-5000], "not a readable SAS")],
    ids=["catalog", "cport", "cut"],
)
def test_refusals(write, content, words):
    with pytest.raises(causalq.InputError, match=words):
        read(write("d", content))


def test_spss_portable(tmp_path):
    pyreadstat.write_por(pl.DataFrame({"X": [1.0, None, 2.5], "S": ["a", "b", "c"]}), str(tmp_path / "d.por"))
    assert cells_of(tmp_path / "d.por") == {"X": [1, None, 2.5], "S": ["a", "b", "c"]}
