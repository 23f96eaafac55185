"""Codes for a missing value: --na, and the labels of Stata and SPSS files."""

import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from seeds import first_few, slow

import causalq

pytestmark = pytest.mark.usefixtures("flags")

MODEL = causalq.Model(variables={"v": "numeric"})
AGREE = {1: "Strongly disagree", 2: "Disagree", 3: "Neither", 4: "Agree", 5: "Strongly agree"}
AGES = range(18, 99)


@pytest.fixture(params=["dta", slow("sav")])
def labelled(request, tmp_path):
    def written(values, labels):
        path = str(tmp_path / f"d.{request.param}")
        save = getattr(pyreadstat, f"write_{request.param}")
        save(pd.DataFrame({"v": np.array(values, float)}), path, variable_value_labels={"v": labels})
        return path

    return written


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "labels", "codes"),
    first_few(
        2,
        [
            (range(1, 6), {8: "Don't know"}, [8]),
            (range(1, 6), AGREE | {6: "Don’t know / no answer"}, [6]),
            (range(1, 6), AGREE | {8: "Nie wiem", 9: "Odmowa"}, [8, 9]),
            (AGES, {99: "Ei vastausta"}, [99]),
            (AGES, {0: "Ikke spurgt"}, [0]),
            (range(-40, 40, 7), {-9: "Refused"}, [-9]),
            (range(11), {0: "Left", 10: "Right", -1: "Vägrar"}, [-1]),
            (AGES, {999: "Left the panel in 2010"}, [999]),
            (range(1, 6), {99: "99 - Vet ej", -3: "Absent from round 2"}, [-3, 99]),
            (range(1, 6), {9: "9 Ej svar"}, [9]),
            (range(1, 6), AGREE | {11: "Moved away", 20: "Interview broken off"}, [11, 20]),
            (range(1, 6), AGREE | {0: "Did not answer", 6: "Cannot say"}, [0, 6]),
            (range(-20, 20, 2), {-9: "Odmowa"}, [-9]),
        ],
    ),
)
def test_a_labelled_code_gets_a_note_whose_advice_works(labelled, scale, labels, codes):
    path = labelled([*scale, *codes, *codes], labels)
    (note,) = causalq.eid(MODEL, "v", data=path).notes
    assert all(labels[code] in note for code in codes)
    advised = shlex.split(note.partition("add ")[2])[1::2]
    assert advised == [f"v={code}" for code in codes]
    for na in (advised, [labels[code].replace("’", "'").lower() for code in codes], {"v": codes}, codes):
        effect = causalq.eid(MODEL, "v", data=path, na=na)
        assert effect.means[0].value == pytest.approx(np.mean(scale)) and len(effect.notes) == 1


@pytest.mark.parametrize(
    ("scale", "labels"),
    first_few(
        4,
        [
            (range(1, 6), AGREE | {8: "Don't know"}),
            (range(1, 10), {1: "Worst", 9: "Best"}),
            (range(1, 8), dict(enumerate("abcdefg", 1))),
            (range(-3, 4), {-3: "Against", 0: "Neutral", 3: "For"}),
            (range(-1, 2), {-1: "Worse", 0: "Same", 1: "Better"}),
            (range(18, 90), {89: "89 or older"}),
            (range(0, 101, 5), {0: "Very cold", 50: "Neither", 100: "Very warm"}),
            ([0, 1, 12, 52, 365], {0: "Never", 1: "Yearly", 12: "Monthly", 52: "Weekly", 365: "Daily"}),
            (range(8), {0: "None"}),
            (range(8), {0: "No missing teeth"}),
            (range(0, 101, 25), {0: "Cold", 100: "Warm"}),
            ([0, 1, 2, 4, 7], {0: "Never", 1: "Weekly", 2: "Twice", 4: "Most days", 7: "Daily"}),
            (range(-2, 3), {-2: "Declined a lot", -1: "Declined", 0: "Same", 1: "Rose", 2: "Rose a lot"}),
            ([*range(18, 90), 99], {99: "99+"}),
        ],
    ),
)
def test_the_labels_of_a_scale_get_no_note(labelled, scale, labels):
    assert not causalq.eid(MODEL, "v", data=labelled(list(scale) * 2, labels)).notes


def test_two_codes_with_one_label_and_a_cut_variable(labelled):
    path = labelled([1, 2, 4, 5, 8, 9], {8: "Missing", 9: "Missing"})
    model = causalq.Model(variables={"v": {"cuts": [3]}})
    assert "--na v=8 --na v=9" in causalq.eid(model, "v", data=path).notes[0]
    assert causalq.eid(model, "v", data=path, na="missing").p.tolist() == pytest.approx([0.5, 0.5])


def test_a_code_for_one_column_leaves_the_others_alone(cli, write):
    write("g.yaml", "{variables: {age: numeric, kg: numeric}, edges: [age -> kg, s -> kg]}")
    rows = ["30,99,a,1,1", "40,71,a,99,2", "50,80,99,1,3", "60,85,99,1,99", "99,50,a,1,4", "45,70,a,1,5"]
    query = ["eid", "g.yaml", "--data", write("d.csv", "\n".join(["Age,kg,s,n,k", *rows])), "--target", "kg"]

    def units(*flags):
        return cli(*query, *flags, "--format", "json").json["n"]

    assert units("--na", "age=99") == 5 and units("--na", "99") == 2 and units("--na", "s=99", "--na", "kg=99") == 3
    assert units("--count", "n", "--na", "99") == 100 and units("--count", "n", "--na", "n=99") == 5
    assert units("--cluster", "k", "--na", "k=99") == 5


@pytest.mark.parametrize("na", ["77", "agee=99", "other=99", "v=77", "Refused"])
def test_a_code_that_matches_nothing(na):
    data = {"v": [1, 2, 99], "other": [99, 99, 99]}
    notes = causalq.eid(MODEL, "v", data=data, na=["v=99", na]).notes
    assert [note for note in notes if re.search("match", note)] == [
        f"--na {na} matches no cell in the columns that were read"
    ]


def test_a_code_that_holds_an_equals_sign():
    effect = causalq.eid(causalq.Model(variables=["v"]), "v", data={"v": ["a", "a", "b", "b", ">=9"]}, na=">=9")
    assert effect.axes["v"] == ("a", "b")


def test_a_code_that_matches_no_case():
    model = causalq.Model(["x -> y"], q={"x": 0.5, "y | x": [0.9, 0.2]})
    assert "--na 9 matches no" in causalq.eid(model, "y", given="x", cases={"x": [0, 1]}, na=9).notes[0]


def test_a_labelled_code_among_weights(tmp_path):
    path, frame = str(tmp_path / "d.sav"), pd.DataFrame({"v": [1.0, 3.0] * 10 + [50.0], "w": [1.0] * 20 + [9999.0]})
    pyreadstat.write_sav(frame, path, variable_value_labels={"w": {9999: "Missing"}})
    assert any("--na w=9999" in note for note in causalq.eid(MODEL, "v", data=path, weights="w").notes)
    assert any("needs its column" in note for note in causalq.eid(MODEL, "v", data=path, weights="w", na=9999).notes)
    for na in ("w=9999", "w=Missing", "Missing"):
        assert causalq.eid(MODEL, "v", data=path, weights="w", na=na).means[0].value == pytest.approx(2)


def test_a_labelled_code_in_a_mean_of_states(labelled):
    path, bare = labelled([1, 2, 3, 4, 5, 8] * 5, {8: "Don't know"}), causalq.Model(variables=["v"])
    with pytest.raises(causalq.InputError, match="add --na") as refusal:
        causalq.eid(bare, "v", data=path, mean=True)
    advised = shlex.split(str(refusal.value).partition("--na ")[2].partition(";")[0])
    assert causalq.eid(bare, "v", data=path, mean=True, na=advised).means[0].value == pytest.approx(3)
    listed = causalq.Model(variables={"v": [1, 2, 3, 4, 5, 8]})
    assert "Don't know" in causalq.eid(listed, "v", data=path, mean=True).notes[0]
