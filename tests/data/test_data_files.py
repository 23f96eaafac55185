"""Files as people save them give the counts of the clean file, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import causalq
from causalq.data.sources import pieces

pytestmark = pytest.mark.usefixtures("flags")

CLEAN = "café,dose,n\nnon,1,10\nnon,2,30\nsûr,1,25\nsûr,2,35\n"
SHARES = np.array([[0.10, 0.30], [0.25, 0.35]])
OPEN = causalq.Model(["café -> dose"])
DECLARED = causalq.Model(["café -> dose"], variables={"café": ["non", "sûr"], "dose": [1, 2]})
FRAME = {"café": ["non", "non", "sûr", "sûr"], "dose": [1.0, 2.0, 1.0, 2.0], "n": [10, 30, 25, 35]}


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for i, row in enumerate(rows):
                sheet.write_row(i, 1, row)
    return buffer.getvalue()


def parquet():
    buffer = io.BytesIO()
    pl.DataFrame(FRAME | {"tags": [[1], [2], [], None]}).write_parquet(buffer)
    return buffer.getvalue()


ROWS = [list(FRAME), *map(list, zip(*FRAME.values(), strict=True))]
SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "title": 'Coffee, by dose\n"Exported; 2020"\n\n' + CLEAN,
    "extra columns": "".join(f'"a,\n""b""",{line},\n' for line in CLEAN.splitlines()),
    "stray quotes": "".join(f"{line},5' 10\"\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "padded quotes": "".join('"' + '", "'.join(line.split(",")) + '"\n' for line in CLEAN.splitlines()),
    "header case": CLEAN.replace("café,dose,n", "CAFÉ,Dose,N"),
    "state case": CLEAN.replace("non,2,30", "non,2,20\nNON,2,10"),
    "floats": CLEAN.replace(",1,", ",1.0,"),
    "decimal commas": CLEAN.replace(",", ";").replace(";10", ";9,5\nnon;1,0;0,5"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "Parquet": parquet(),
    "xlsx": workbook(About=[["nothing here"]], Data=[[], ["A title"], [], *ROWS]),
}


def shares(model, data, **options):
    fit = causalq.fit(model, data, count="n", **options)
    assert fit.n == 100 and fit.model.variables == DECLARED.variables
    return causalq.eid(fit.model, ["café", "dose"]).p


@pytest.mark.parametrize("model", [OPEN, DECLARED], ids=["open", "declared"])
@pytest.mark.parametrize("piece", [7, 2**18])
@pytest.mark.parametrize("name", SAME)
def test_the_same_counts(write, name, model, piece, monkeypatch):
    monkeypatch.setattr(pieces, "FIRST_PIECE", 64 if piece == 7 else piece)
    monkeypatch.setattr(pieces, "PIECE", piece)
    np.testing.assert_allclose(shares(model, write("data[1]", SAME[name])), SHARES)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        lambda frame: pd.DataFrame(frame).astype({"café": "category", "dose": "Int64"}),
    ],
)
def test_frames(make):
    np.testing.assert_allclose(shares(OPEN, make(FRAME)), SHARES)


@pytest.mark.slow
def test_standard_input(write):
    command = [sys.executable, "-m", "causalq", "fit", write("g.yaml", "edges: [café -> dose]"), "-", "--count", "n"]
    assert b"fit to 100 units" in subprocess.check_output(command, input=SAME["gzip"])


def test_sheets(write):
    book = write("d.xlsx", workbook(Old=ROWS[:2], New=ROWS, Bad=[[], *ROWS, ["non", 3, 1]]))
    for sheet in ("new", "2"):
        np.testing.assert_allclose(shares(OPEN, book, sheet=sheet), SHARES)
    for sheet, message in [(None, "choose one with --sheet"), ("Neu", "did you mean 'New'"), ("Bad", "d.xlsx:7: ")]:
        with pytest.raises(causalq.InputError, match=message):
            shares(DECLARED, book, sheet=sheet)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("dose", "doses"), "d.csv:1: there is no column 'dose'; did you mean 'doses'"),
        (CLEAN.replace(",n\n", ",n,dose\n"), "d.csv:1: columns 2 and 4"),
        ("Title\n\n" + CLEAN.replace("sûr,1", "sur,1"), "d.csv:6: 'sur' in column 'café'.*did you mean 'sûr'"),
        ('x,café,dose,n\n"a\nb",non,1,1\nc,non,3,1\n', "d.csv:4: '3' in column 'dose'"),
        (CLEAN.replace("25", "-25"), "d.csv:4: the count '-25' in column 'n' is negative"),
        (CLEAN.replace("25", "many"), "d.csv:4: the count 'many'.*not a number"),
        (CLEAN.replace("25", "inf"), "d.csv:4: .*too large"),
        (CLEAN.replace("25", '"1,025"'), "d.csv:4: .*ambiguous"),
        (CLEAN.replace(",", ";").replace("25", "1.025"), "d.csv:4: .*ambiguous"),
        (workbook(Data=[*ROWS, ["non", 1, "1.250"]]), "d.csv:6: .*ambiguous"),
        (CLEAN.replace("25", "25,5"), "d.csv:4: this row has more fields"),
        (CLEAN.replace("sûr,1", '"sûr,1'), "d.csv:4: a quote"),
        (CLEAN.encode() + "sûr,1,1\n".encode("cp1252"), "d.csv:6: .*UTF-8"),
        ("café,dose,n\n", "no rows"),
        ("", "empty"),
        (CLEAN.replace(",", " ").replace("sûr 1", "sûr "), "d.csv:4: this row has fewer fields"),
        ("café;dose;n\nnon;1;1.200\nsûr;2;2.500\n", "d.csv:2: .*ambiguous"),
        (SAME["gzip"][:-12], "damaged"),
        (SAME["bzip2"][:-12], "damaged"),
        (SAME["xz"][:40] + bytes(9) + SAME["xz"][49:], "damaged"),
        (SAME["xlsx"][:500], "not a readable workbook or zip"),
        (SAME["Parquet"][:200], "not a readable Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_is_named(write, content, message):
    with pytest.raises(causalq.InputError, match=message):
        causalq.fit(DECLARED, write("d.csv", content), count="n")


def test_a_continuous_column_and_a_repeated_header(write):
    with pytest.raises(causalq.InputError, match="column 'dose' looks continuous"):
        causalq.fit(OPEN, {"café": ["non"] * 20, "dose": np.linspace(0, 1, 20)})
    with pytest.raises(causalq.InputError, match=r"d\.csv:6: this row repeats the header"):
        causalq.fit(OPEN, write("d.csv", CLEAN + CLEAN))


def test_missing_values_are_counted_by_column(write):
    fit = causalq.fit(OPEN, write("d.csv", CLEAN + "NA,1,5\n,2,5\n\nTotal,,100\n"), count="n")
    assert fit.n == 100 and fit.model.variables["café"] == ("non", "sûr")
    assert fit.notes[0].startswith(
        "3 of 7 rows (110 of 210 units) left out for missing values, in café (2) and dose (1). Taken as missing: 'NA'"
    )


def test_a_declared_state_is_never_missing_and_may_differ_only_in_case():
    states = ["NA", "None", "Aa", "aa"]
    fit = causalq.fit(causalq.Model(variables={"v": states}), {"v": [*states, "aa"]})
    assert causalq.eid(fit.model, "v").p == pytest.approx([0.2, 0.2, 0.2, 0.4]) and not fit.notes
    assert "taken for one category" in causalq.fit(causalq.Model(variables=["v"]), {"v": ["Aa", "aa", "b"]}).notes[0]


@pytest.mark.parametrize("title", ["n", "people"])
def test_a_forgotten_count_column_gets_a_warning(write, title):
    assert (
        f"column '{title}' looks like counts"
        in causalq.fit(OPEN, write("d.csv", CLEAN.replace(",n\n", f",{title}\n"))).notes[0]
    )


def test_states_come_in_natural_order():
    fit = causalq.fit(causalq.Model(variables=["a", "b"]), {"a": [10, 9, -1, 0.5], "b": ["x10", "X9", "y", "x1"]})
    assert fit.model.variables == {"a": ("-1", "0.5", "9", "10"), "b": ("x1", "X9", "x10", "y")}


def test_states_and_lines_that_come_late_in_a_stream(write, monkeypatch):
    monkeypatch.setattr(pieces, "FIRST_PIECE", 100)
    monkeypatch.setattr(pieces, "PIECE", 100)
    monkeypatch.setattr(pieces, "LAST_PIECE", 1)
    text = "café,dose\n" + "sûr,2\n" * 1500 + "non,1\n" * 500
    assert causalq.eid(OPEN, "café", data=write("d.csv", text)).p.tolist() == [0.25, 0.75]
    with pytest.raises(causalq.InputError, match=r"d\.csv:2002: '3'"):
        causalq.fit(DECLARED, write("d.csv", text + "non,3\n"))


def test_a_stray_row_is_pointed_out(write):
    with pytest.raises(causalq.InputError, match=r"d\.csv:6: this row holds totals"):
        causalq.fit(OPEN, write("d.csv", CLEAN + "Total,TOTAL,100\n"), count="n")
    assert (
        "one row alone has 'Which drink?'"
        in causalq.fit(OPEN, write("d.csv", CLEAN + "Which drink?,1,1\n"), count="n").notes[0]
    )


def test_numbers_with_decimals_in_a_workbook_or_frame_are_not_ambiguous(write):
    for data in (
        write("d.xlsx", workbook(Data=[*ROWS, ["non", 1, 10.125]])),
        pd.DataFrame(FRAME | {"n": [10, 30, 25, 45.125]}),
    ):
        assert causalq.fit(OPEN, data, count="n").n == 110.125


def test_odd_frames():
    frame = pd.DataFrame(FRAME | {"tags": [[1], [2], [], {}]}).rename(columns={"n": 0})
    assert causalq.fit(OPEN, frame, count=0).n == 100
    with pytest.raises(causalq.InputError, match="'n' of the data must be a list"):
        causalq.fit(OPEN, FRAME | {"n": 2020}, count="n")
    with pytest.raises(causalq.InputError, match="differ in length"):
        causalq.fit(OPEN, FRAME | {"year": [2020]})


def test_an_ordered_categorical_keeps_its_order():
    values, order = ["high", "low"], ["low", "unused", "high"]
    for frame in (
        pd.DataFrame({"v": pd.Categorical(values, order, ordered=True)}),
        pl.DataFrame({"v": pl.Series(values, dtype=pl.Enum(order))}),
    ):
        assert causalq.fit(causalq.Model(variables=["v"]), frame).model.variables["v"] == ("low", "high")


@pytest.mark.parametrize(("states", "shares"), [(None, [6, 1, 1]), (["1", "01", "7", "300"], [5, 1, 1, 1])])
def test_numbers_that_come_late_in_a_stream(write, monkeypatch, states, shares):
    monkeypatch.setattr(pieces, "FIRST_PIECE", 100)
    monkeypatch.setattr(pieces, "PIECE", 100)
    monkeypatch.setattr(pieces, "LAST_PIECE", 1)
    text = "v,w\n" + "".join(f"{value},0\n" * 100 for value in ("1", "1", "01", "1", "7", "1", "", "300", "1"))
    effect = causalq.eid(causalq.Model(variables={"v": states}), "v", data=write("d.csv", text))
    assert effect.n == 800 and effect.p == pytest.approx(np.divide(shares, 8))
