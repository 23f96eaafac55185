"""Workbooks whose cells lie far apart."""

import io

import openpyxl
import pytest
from python_calamine import CalamineWorkbook

import causalq
from causalq.data.sources.workbook import compacted

MODEL = causalq.Model(["x -> y"], variables={"x": ["a", "b"]})
ROWS = [["x", None, "y"], ["a", None, 0], [None, None, 0], [None, None, 1], ["b", None, 1], ["b", None, 0]]


def workbook(strays, on_other_sheet=False):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    sheet = book.create_sheet("notes") if on_other_sheet else book.active
    for place, value in strays.items():
        sheet[place] = value
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("place", ["XFD1048576", "BH1048576", "XFD200", "B1048576"])
@pytest.mark.parametrize("on_other_sheet", [False, True])
def test_a_stray_cell_costs_nothing(write, place, on_other_sheet):
    content = workbook({"D1": "seen", place: "."}, on_other_sheet)
    book = CalamineWorkbook.from_filelike(io.BytesIO(compacted(content).content))
    assert all(book.get_sheet_by_name(title, load_merged_cells=False).height < 20 for title in book.sheet_names)
    assert causalq.eid(MODEL, {"y": 1}, do="x", data=write("d.xlsx", content)).p.tolist() == pytest.approx([1 / 3, 0.5])


def test_a_fault_far_down_is_given_with_its_own_row(write):
    with pytest.raises(causalq.InputError, match=r"d.xlsx:900000: .*'c' in column 'x'"):
        causalq.fit(MODEL, write("d.xlsx", workbook({"A900000": "c", "C900000": 1, "ZZ3": "."})))


def test_a_sheet_that_stays_too_large(write):
    diagonal = {f"{openpyxl.utils.get_column_letter(i)}{10 * i}": "." for i in range(5, 3000)}
    assert "passed over" in causalq.fit(MODEL, write("d.xlsx", workbook(diagonal, on_other_sheet=True))).notes[0]
    with pytest.raises(causalq.LimitError, match="too scattered"):
        causalq.fit(MODEL, write("d.xlsx", workbook(diagonal)))
