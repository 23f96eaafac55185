"""One table, as R, pandas, Stata, SPSS and spreadsheets save it. Its risk difference is 30/40 - 10/40."""

import io
import zipfile
from datetime import date, datetime

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from seeds import slow

import causalq

pytestmark = pytest.mark.usefixtures("flags")

UNITS = [(0, 0)] * 30 + [(0, 1)] * 10 + [(1, 0)] * 10 + [(1, 1)] * 30
FRAME = pd.DataFrame(UNITS, columns=["X", "Y"])
ROWS = FRAME.to_csv(index=False)
COUNTS = "X,Y,n\n0,0,30\n0,1,10\n1,0,10\n1,1,30\n"
COUNT_FIRST = "n,X,Y\n30,0,0\n10,0,1\n10,1,0\n30,1,1\n"
LEVELS = pd.Categorical.from_codes(FRAME.X, ["low", "high"], ordered=True)


def effect(data, variables=None, y="1", **options):
    """The effect, once its risk difference is seen to be right."""
    found = causalq.eid(causalq.Model(["X -> Y"], variables=variables), {"Y": y}, do="X", data=data, **options)
    assert [contrast.difference.value for contrast in found.contrasts] == [pytest.approx(0.5)]
    return found


def table(header, row):
    return header + "\n" + "".join(row.format(i=i, x=x, y=y, w=i % 2) + "\n" for i, (x, y) in enumerate(UNITS, 1))


@pytest.mark.parametrize(
    ("header", "row", "guessed"),
    [
        ('"X" "Y"', '"{i}" {x} {y}', False),
        ('"X"\t"Y"', '"{i}"\t{x}\t{y}', False),
        ('"X","Y"', '"{i}",{x},{y}', False),
        ('"X";"Y"', '"unit {i}";{x};{y}', False),
        ('"","X","Y"', '"{i}",{x},{y}', False),
        ("X Y", "{i} {x} {y}", True),
        ("X Y", "{x} {y}", False),
        ("     X   Y ", "{i:<3}  {x}   {y} ", True),
        ('The effect of X on Y\n"a b" X Y', '"c  d" {x} {y}', False),
        ("X,Y", "{i},{x},{y}", True),
        ('"w"\t"X"\t"Y"\t"notes"', '"{i}"\t{w}\t{x}\t{y}\t', True),
        ("X\tY\tnotes", "{i}\t{x}\t{y}\t", True),
        ("X,Y", "{x},{y},", False),
        ("id,X,Y,w", "{i},{x},{y},{w},", False),
        ('"id"\t"w"\t"X"\t"Y"\t"notes"', '"{i}"\t{i}\t{w}\t{x}\t{y}\t', True),
        ('"pid","X","Y","w"', '"{i}","{x}","{y}","{w}",', True),
        ("X,Y", "{i}0,{x},{y}", True),
        ('"X"\t"Y"\t"size"', '"{i}"\t{x}\t{y}\t"5\\" wide"', False),
        ("unit,X,Y,w", "{i},{x},{y},{w},", True),
    ],
)
def test_row_names_and_stray_separators(write, header, row, guessed):
    notes = effect(write("d.txt", table(header, row))).notes
    assert ["one field more" in note for note in notes] == [True] * guessed


def test_a_decimal_comma_in_every_row_is_not_a_row_name(write):
    with pytest.raises(causalq.InputError, match="more fields"):
        causalq.fit(causalq.Model(variables=["X"]), write("d.csv", "X,n\n0,10,5\n1,3,5\n"), count="n")


@pytest.mark.parametrize("body", [COUNTS, COUNT_FIRST, COUNTS.replace(",", " ")], ids=["last", "first", "spaces"])
@pytest.mark.parametrize(
    ("footer", "guessed"),
    [
        ("\nSource: a survey\n", False),
        ("Source: a survey, 2020, wave 3, table 4\n", False),
        ("Notes: 1 is yes, 0\n* provisional figures, it seems\n\n", False),
        ("Note: heights over 5'10\" were cut\n", False),
        ("Source: ONS, Census, 2021, table 4\nwww.example.org\n", False),
        ("Notes\nProvisional figures\n", True),
        ("\nWeighted to the census, 2020, 2021\n", True),
        ("\nAll figures are provisional, and rounded\n", True),
    ],
)
def test_a_footer(write, body, footer, guessed):
    found = effect(write("d.csv", body + footer), count="n")
    assert found.n == 80 and ["notes under the table" in note for note in found.notes] == [True] * guessed


@pytest.mark.parametrize(
    "text",
    [
        "remark,X,Y\n" + "".join(f",{x},{y}\n" for x, y in UNITS[:-1]) + "\nNote: came late,1,1\n",
        ROWS.replace("X,Y", "X,Y,remark").removesuffix("\n") + ',"ill\nNote: came late"\n',
    ],
)
def test_a_last_row_with_a_remark_is_no_footer(write, text):
    assert effect(write("d.csv", text)).n == 80


def sheet(rows, merges=()):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd"}) as book:
        page = book.add_worksheet()
        for cells in merges:
            page.merge_range(cells, "")
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if value is not None:
                    page.write(i + 1, j + 1, value)
    return buffer.getvalue()


def test_grouped_counts_as_pandas_writes_them(tmp_path):
    FRAME.groupby(["X", "Y"]).size().rename("n").to_excel(tmp_path / "d.xlsx", startrow=2, startcol=1)
    assert not effect(tmp_path / "d.xlsx", count="n").notes


def test_merged_titles_and_a_merged_footer(write):
    rows = [["X", "Y", "n"], [], [0, 0, 30.375], [None, 1, 10.125], [1, 0, 10.125], [None, 1, 30.375], [1, 1, "NA"]]
    merges = ["B2:B3", "C2:C3", "D2:D3", "B4:B5", "B6:B7", "B9:D10"]
    assert effect(write("d.xlsx", sheet([*rows, ["Source: a survey"]], merges)), count="n").n == 81


def test_a_merged_count_is_refused(write):
    book = sheet([["X", "Y", "n"], [0, 0, 30], [0, 1], [1, 0, 5]], ["D3:D4"])
    with pytest.raises(causalq.InputError, match=r"d\.xlsx:3: .*merged over 2 rows"):
        effect(write("d.xlsx", book), count="n")


def test_blank_cells_under_a_group_are_pointed_out(write):
    fit = causalq.fit(causalq.Model(["X -> Y"]), write("d.csv", "X,Y,n\n0,0,3\n,1,1\n1,0,1\n,1,3\n"), count="n")
    assert "2 of 4 rows (4 of 8 units)" in fit.notes[0] and "as above" in fit.notes[0]


def test_subtotals_are_pointed_out(write):
    fit = causalq.fit(causalq.Model(["X -> Y"]), write("d.csv", COUNTS + "0,All,40\n1,All,40\n"), count="n")
    assert any("counted twice" in note for note in fit.notes)


@pytest.mark.parametrize("options", [{}, {"row_group_size": 7}, {"store_schema": True, "compression": "gzip"}])
def test_an_ordered_categorical_in_parquet(tmp_path, options):
    FRAME.assign(X=LEVELS)[::-1].to_parquet(tmp_path / "d.parquet", **options)
    found = effect(tmp_path / "d.parquet")
    assert found.axes["X"] == ("low", "high") and not found.notes


def test_an_order_that_parquet_did_not_keep(tmp_path):
    FRAME.assign(X=LEVELS).to_parquet(tmp_path / "d.parquet", use_dictionary=False)
    assert "not in which order" in causalq.fit(causalq.Model(["X -> Y"]), tmp_path / "d.parquet").notes[0]


def test_none_is_a_state_where_the_categories_say_so():
    assert effect(FRAME.assign(X=LEVELS.rename_categories(["None", "High"]))).axes["X"] == ("None", "High")


@pytest.mark.parametrize("declared", [None, ["2020-01-01", "2021-01-01"], ["2020-01-01 00:00:00", "2021-01-01 00:00"]])
@pytest.mark.parametrize("kind", ["xlsx", "parquet", "pandas", "polars"])
def test_dates(tmp_path, write, kind, declared):
    frame = FRAME.assign(X=[datetime(2020 + x, 1, 1) for x in FRAME.X])
    frame.to_parquet(tmp_path / "d.parquet")
    write("d.xlsx", sheet([["X", "Y"], *([date(2020 + x, 1, 1), y] for x, y in UNITS)]))
    data = {"pandas": frame, "polars": pl.from_pandas(frame)}.get(kind, f"d.{kind}")
    assert list(effect(data, {"X": declared}).axes["X"]) == (declared or ["2020-01-01", "2021-01-01"])


def test_counts_stored_as_numbers_are_not_ambiguous(tmp_path):
    columns = {"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "n": [30.375, 10.125, 10.125, 30.375]}
    pl.DataFrame(columns).write_parquet(tmp_path / "d.parquet")
    for data in (columns, pd.DataFrame(columns), pl.DataFrame(columns), tmp_path / "d.parquet"):
        assert effect(data, count="n").n == 81


@pytest.fixture(params=["dta", "sav", slow("old dta"), slow("zsav")])
def labelled(request, tmp_path):
    """With 20 more units, whose Y is missing in the file's own way."""

    def save(labels):
        path = str(tmp_path / "data")
        frame = pd.DataFrame([*UNITS, *[(0, 9)] * 20], columns=["X", "Y"]).assign(other="text")
        if "dta" in request.param:
            frame["Y"] = frame.Y.astype(object).replace(9, "a")
            version = 10 if "old" in request.param else 15
            pyreadstat.write_dta(
                frame, path, version=version, variable_value_labels=labels, missing_user_values={"Y": ["a"]}
            )
        else:
            compress = request.param == "zsav"
            pyreadstat.write_sav(
                frame, path, compress=compress, variable_value_labels=labels, missing_ranges={"Y": [9]}
            )
        return path

    return save


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "declared", "states"),
    [
        ({0: "low", 1: "high"}, None, ("low", "high")),
        ({0: "None", 1: "Daily"}, None, ("None", "Daily")),
        ({0: "worst"}, None, ("worst", "1")),
        ({0: "same", 1: "same"}, None, ("same (0)", "same (1)")),
        ({0: "low", 1: "high"}, ["Low", "High"], ("Low", "High")),
        ({0: "low", 1: "high"}, [0, 1], ("0", "1")),
    ],
)
def test_stata_and_spss(labelled, labels, declared, states):
    found = effect(labelled({"X": labels}), {"X": declared})
    assert found.axes["X"] == states and found.notes == ("20 of 100 rows left out for missing values, in Y (20)",)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_zip_archive(write):
    effect(write("d.zip", zipped(**{"a/rows.csv": ROWS, "__MACOSX/a/._rows.csv": "\0", "README.txt": "Hello"})))
    effect(write("d.zip", zipped(**{"rows.xlsx": sheet([["X", "Y"], *UNITS])})))
    with pytest.raises(causalq.InputError, match=r"holds 'a\.csv' and 'b\.csv'"):
        effect(write("d.zip", zipped(**{"a.csv": ROWS, "b.csv": ROWS})))
    with pytest.raises(causalq.InputError, match=r"d\.zip/a\.csv:82: this row has more"):
        effect(write("d.zip", zipped(**{"a.csv": ROWS + "1,1,1\n"})))


@pytest.mark.parametrize(
    ("content", "named"),
    [(b"RDX3\nX\n", "an R file"), (b"HEADER RECORD*******LIB", "a SAS file"), (b"<stata_dta>oops", "readable Stata")],
)
def test_other_files_are_named(write, content, named):
    with pytest.raises(causalq.InputError, match=named):
        effect(write("d", content))


@pytest.mark.parametrize("code", ["-99", "999", "9", "-1", ".a", "Refused", "don't know", "-", "99.9"])
def test_a_code_for_a_missing_value(cli, write, code):
    write("g.yaml", "edges: [X -> Y]")
    write("d.csv", ROWS.replace(",1\n", ",2\n").replace(",0\n", ",1\n") + f"0,{code}\n" * 20)
    query = ("eid", "g.yaml", "--data", "d.csv", "--do", "X", "--target", "Y=2", "--format", "json")
    assert "--na" in cli(*query).err
    ran = cli(*query, "--na", code, "--na", "77")
    assert ran.json["contrasts"][0]["difference"]["value"] == 0.5
    assert ran.err.splitlines() == [
        "note: 20 of 100 rows left out for missing values, in Y (20)",
        "note: --na 77 matches no cell in the columns that were read",
    ]
    assert cli("fit", "g.yaml", "d.csv", "--na", code, "--format", "json").json["n"] == 80
    assert cli("constraints", "g.yaml", "--data", "d.csv", "--na", code, "--format", "json").json["n"] == 80


@pytest.mark.parametrize(
    "states",
    [
        range(1, 10),
        [-1, 0, 1],
        [-1, 1],
        [3, 6, 9],
        range(-3, 4),
        [6, 7, 8, 9],
        ["+", "-"],
        [0, 8],
        [0, 50, 99],
        [4, 6, 8],
    ],
    ids=str,
)
def test_ordinary_scales_are_no_codes(states):
    assert not causalq.fit(causalq.Model(variables=["v"]), {"v": [*states] * 3}).notes


def test_a_code_spares_counts_and_listed_states(write):
    data = write("d.csv", COUNTS + "0,10.0,5\n1,1,-9\n")
    assert effect(data, count="n", na=[10, -9]).n == 80
    assert "--na does not apply to '1' in X" in effect(FRAME, {"X": [0, 1], "Y": [0, 1]}, na=1).notes[0]


@pytest.mark.parametrize("slip", ["low.", "ｌｏｗ"])
def test_a_state_that_nearly_equals_another(slip):
    fit = causalq.fit(causalq.Model(variables=["v"]), {"v": ["low", slip, "high"], "n": [5, 5, 5]}, count="n")
    assert f"'low' and '{slip}' were taken for different categories" in fit.notes[0]


def test_a_merged_box_beside_the_table_takes_no_rows(write):
    assert effect(write("d.xlsx", sheet([["X", "Y", None, "legend"], *UNITS], ["E2:G20"]))).n == 80


def test_a_state_that_starts_with_a_star_is_no_footer(write):
    assert causalq.fit(causalq.Model(["X -> Y"]), write("d.csv", ROWS + "* not treated yet,1\n")).n == 81


def test_durations_sort_by_their_length(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "d.xlsx") as book:
        page, hours = book.add_worksheet(), book.add_format({"num_format": "[h]:mm:ss"})
        page.write_row(0, 0, "XY")
        for i, (x, y) in enumerate(UNITS, 1):
            page.write_number(i, 0, (8 + 24 * x) / 24, hours)
            page.write_number(i, 1, y)
    assert effect(tmp_path / "d.xlsx").axes["X"] == ("08:00:00", "32:00:00")


def test_single_precision_keeps_its_digits(tmp_path):
    FRAME.assign(X=(0.1 + 0.6 * FRAME.X).astype("float32")).to_stata(tmp_path / "d.dta", write_index=False)
    assert effect(tmp_path / "d.dta").axes["X"] == ("0.1", "0.7")
    effect(tmp_path / "d.dta", {"X": {"cuts": [0.7]}})


def test_a_crash_of_the_reader_is_an_error_about_the_file(cli, write, monkeypatch):
    monkeypatch.setattr("causalq.data.sources.labelled._PROGRAM", "import os; os.kill(os.getpid(), 9)")
    ran = cli("fit", "models/wisconsin.yaml", write("d.sav", b"$FL2@(#)" + bytes(200_000)), status=2)
    assert "d.sav: this is not a readable SPSS file" in ran.err
