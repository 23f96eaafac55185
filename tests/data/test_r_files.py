"""R's files give what R was told to save. R itself wrote them, by saved/make.R."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT
from sources import SAVED, cells_of, read

import causalq
from causalq.data.batch import Coding

pytestmark = pytest.mark.usefixtures("flags")

X_Y = causalq.Model(["x -> y"])
PLAIN = [*(path.name for path in sorted(SAVED.glob("plain*"))), "workspace.rda"]
KINDS = {
    "whole": [1, None, -3],
    "sequence": [4, 5, 6],
    "real": [1.125, None, None],
    "logical": ["true", None, "false"],
    "text": ["é", None, "b"],
    "spelt": ["7", None, "9"],
    "spelt_real": ["0.3", None, "2"],
    "latin1": ["café", "sûr", None],
    "unmarked": ["café", "sûr", None],
    "arm": ["placebo", None, "drug"],
    "grade": ["high", "low", None],
    "na_level": ["a", None, "b"],
    "day": ["2020-01-31", None, "1959-12-31"],
    "whole_day": ["2020-01-31", None, "1959-12-31"],
    "moment": ["2020-01-31 12:30:00", None, "2020-07-01"],
    "no_zone": ["2020-01-31 12:30:00", None, "1970-01-01"],
    "stay": [1.5, None, 3],
    "big": [9007199254740993, None, -2],
    "smokes": [1, 2, None],
    "sex": ["F", "M", None],
    "income": [10, None, None],
    "scaled": [-1, 0, 1],
}


def risks(data, **options):
    return causalq.eid(X_Y, {"y": 1}, do="x", data=data, **options).p.ravel().tolist()


@pytest.mark.parametrize("name", PLAIN)
def test_each_way_to_save_a_data_frame(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert risks(SAVED / name) == pytest.approx([1 / 4, 3 / 4])
    assert not Path("was_run").exists()  # the workspace has a function and a promise that would make it


def test_in_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.write(SAVED / "plain_gzip.rds", "d.rds")
        archive.writestr("README.txt", "about")
    assert risks(tmp_path / "d.zip") == pytest.approx([1 / 4, 3 / 4])


def test_each_kind_of_column():
    assert cells_of(SAVED / "kinds.rds") == KINDS


def test_factors_and_labels():
    assert {title: coding for title, coding in read(SAVED / "kinds.rds").codings.items() if coding != Coding()} == {
        "arm": Coding(levels=["placebo", "unused", "drug"], is_categorical=True, title="Arm of the trial"),
        "grade": Coding(order=["low", "high"], is_categorical=True),
        "na_level": Coding(levels=["a", "b"], is_categorical=True),
        "smokes": Coding(labels={"1": "yes", "2": "no"}, title="Smokes now"),
        "sex": Coding(labels={"F": "female", "M": "male"}),
        "income": Coding(labels={"99": "refused"}),
    }


@pytest.mark.parametrize(
    ("title", "words"), [("no_zone", "read in UTC"), ("unmarked", "Windows-1252"), ("list", "passed over")]
)
def test_a_guess_gets_a_note_only_where_it_matters(title, words):
    (note,) = read(SAVED / "kinds.rds", optional=[title, "moment", "latin1"]).notes
    assert words in note


@pytest.mark.parametrize(("title", "what"), [("matrix", "a matrix"), ("list", "a list"), ("nested", "a list")])
def test_a_needed_column_that_is_no_vector(title, what):
    with pytest.raises(causalq.InputError, match=f"column '{title}' holds {what}"):
        read(SAVED / "kinds.rds", required=[title])


@pytest.mark.parametrize("name", ["several.rda", "list.rds"])
def test_several_data_frames(name):
    with pytest.raises(causalq.InputError, match=r"data frames 'before' and 'after' each have .* --sheet"):
        risks(SAVED / name)
    assert risks(SAVED / name, sheet="before") == pytest.approx([1 / 4, 3 / 4])
    assert risks(SAVED / name, sheet="After") == pytest.approx([3 / 4, 1 / 4])
    with pytest.raises(causalq.InputError, match="no data frame 'afte'; did you mean 'after'"):
        risks(SAVED / name, sheet="afte")


def test_optional_names_choose_a_data_frame_where_none_is_required():
    assert list(read(SAVED / "workspace.rda", optional=["y"]).cells) == ["x", "y"]


def test_refusals(write):
    with pytest.raises(causalq.InputError, match="no data frame, but only 'counts'"):
        risks(SAVED / "matrix.rda")
    with pytest.raises(causalq.InputError, match="leave out --sheet"):
        risks(SAVED / "plain.rds", sheet="a")
    content = gzip.decompress((SAVED / "plain_gzip.rds").read_bytes())
    for end in range(10, len(content), 7):
        with pytest.raises(causalq.InputError, match=r"d\.rds: this (is an )?R file"):
            risks(write("d.rds", content[:end]))


def test_without_the_extra():
    program = (
        "import sys; sys.modules['rdata'] = None; import causalq; causalq.fit(causalq.Model(['x -> y']), sys.argv[1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, SAVED / "plain.rds"], capture_output=True, text=True, cwd=ROOT
    )
    assert "causalq[r]" in done.stderr and 'pip install ".[r]"' in done.stderr
