"""What is wrong in a model file is named, with its line."""

import json

import pytest

import causalq

GOOD = """\
variables:
  rain: [no, yes]
  mud: [none, some, deep]
edges:
  - rain -> mud -> late
  - rain <-> late
q:
  rain: 0.6
  mud | rain: [[0.8, 0.15], [1e-1, 0.3]]
  late | mud: [0.9, 0.8, 0.6]
  rain, late | mud:
    mud=deep: 0.42
    mud=none: 0.57
    mud=some: 0.52
"""

FAULTS = [
    ("rain <-> late", "late -> rain", 6, "rain -> mud -> late -> rain"),
    ("rain <-> late", "late -> late", 6, "cycle"),
    ("rain <-> late", "rain --> late", 6, "'-->' cannot stand"),
    ("rain <-> late", "rain -- late", 6, "'--' cannot stand"),
    ("rain <-> late", "rain -> late, mud", 6, "double quotes"),
    ("rain <-> late", "rain ->", 6, "lacks a name"),
    ("rain <-> late", "rain", 6, "no arrow"),
    ("rain <-> late", "rain: late", 6, "not a mapping"),
    ("rain <-> late", '"rain, hail" -> late', 6, "single quotes round all of it"),
    ("rain <-> late", "!rain -> late", 6, "tag"),
    ("  - rain <-> late", "\t- rain <-> late", 6, "a tab indents"),
    ("  - rain -> mud -> late\n  - rain", "  – rain -> mud -> late\n  – rain", 4, "plain hyphen"),
    ("rain: 0.6", "rain:\xa00.6", 9, "non-breaking space"),
    ("edges:", "edgs:", 4, "did you mean 'edges'"),
    ("[no, yes]", "[no, no]", 2, "'no' twice"),
    ("[no, yes]", "[]", 2, "no states"),
    ("[no, yes]", "2", 2, "must be a list"),
    ("[no, yes]", "[“no”, yes]", 2, "typographic quotes"),
    ("[no, yes]", "[no, yes", 3, "line 2 opens"),
    ("variables:", "causalq: 2\nvariables:", 1, "version 2.*upgrade"),
    ("variables:", "latent: [mudd]\nvariables:", 1, "did you mean 'mud'"),
    ("variables:", "latent: [mud]\nvariables:", 10, "'mud', which is hidden"),
    ("variables:", "fixed: [rain]\nvariables:", 7, "rain, which is fixed"),
    ("rain: 0.6", "rain: 0,6", 8, "point and not a comma"),
    ("rain: 0.6", "rain:", 8, "empty entry"),
    ("rain: 0.6", "rain: 0.6\n  rain: 0.6", 9, "'rain' is repeated"),
    ("rain: 0.6", "rain: 0.6\n  late, rain | mud: [0.5, 0.5, 0.4]", 12, "repeats 'late, rain | mud'"),
    ("rain: 0.6", "rian: 0.6", 8, "did you mean 'rain'"),
    ("rain: 0.6", "rain, mud: [0.1, 0.1]", 8, "not a head.*'mud \\| rain'"),
    ("[[0.8, 0.15], [1e-1, 0.3]]", "[[0.8], [0.15, 0.1, 0.3]]", 9, "differ in length"),
    ("[[0.8, 0.15], [1e-1, 0.3]]", "[[0.8, 0.25], [0.1, 0.3]]", 9, r"P\(mud=deep \| do\(rain=no\)\) = -0.05"),
    ("[0.9, 0.8, 0.6]", "[0.9, 0.8]", 10, "2 numbers, but it needs 3"),
    ("[0.9, 0.8, 0.6]", "[0.9,\n    -0.8, 0.6]", 11, "-0.8 is not a probability"),
    ("[0.9, 0.8, 0.6]", "[0.9, nan, 0.6]", 10, "'nan' is not a number"),
    ("[0.9, 0.8, 0.6]", "[0.9, [0.8], 0.6]", 10, "not a number"),
    ("late | mud:", "late | rain:", 10, "tail of late must be mud, not rain"),
    ("mud=deep:", "mud=deap:", 12, "did you mean 'deep'"),
    ("mud=deep:", "deep:", 12, "as in 'mud=none'"),
    ("    mud=deep: 0.42\n", "", 11, "no row 'mud=deep'"),
    (
        "mud=some: 0.52",
        "mud=some: 0.1",
        11,
        r"district of rain and late: P\(rain=yes, late=1 \| do\(mud=some\)\) = -0.3",
    ),
    ("q:", "cpt:", 7, "no bidirected edge"),
    ("q:", "---\nq:", 7, "second document"),
]


@pytest.mark.parametrize(("old", "new", "line", "message"), FAULTS)
def test_a_fault_in_yaml(write, old, new, line, message):
    with pytest.raises(causalq.InputError, match=f"^m.yaml:{line}: .*({message})"):
        causalq.load(write("m.yaml", GOOD.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ('{"edges": ["a -> b"],\n"q": {"a": 0.5,\n"b | a": [0.1,\n7]}}', 4, "7 is not a probability"),
        ('{"edges": ["a -> b"],\n"q": {"a": 0.5,\n"a": 0.5}}', 3, "'a' is repeated"),
        ('{"edges": ["a -> b"],\n"q": {"a": true}}', 2, "not a number"),
        ('{"edges": ["a -> b"],\n"q": {"a": NaN}}', 2, "not a number"),
        ('{"edges":\n["a -> b",]}', 2, "not valid JSON"),
        ('{"edges":\n["a -> \\ud800"]}', 2, "not text"),
        ('{"edges": ["a -> b"],\n"cpt": {"b | a": [0.5, 0.5, 0.5, 0.4]}}', 2, "a=1 adds up to 0.9"),
        ('{"edges": ["a -> \\u00e9",\n"e\\u0301 -> b"]}', 2, "look alike"),
        ("[]", 1, "not a model"),
        ("", 1, "empty"),
    ],
)
def test_a_fault_in_json(write, text, line, message):
    with pytest.raises(causalq.InputError, match=f"^m.json:{line}: .*{message}"):
        causalq.load(write("m.json", text))


def test_a_transposed_table_is_refused():
    with pytest.raises(causalq.InputError, match="nested as 2 x 3"):
        causalq.Model(["a -> b"], variables={"a": range(3), "b": range(3)}, q={"b | a": [[0.1] * 3, [0.2] * 3]})


def test_text_stays_as_it_was_typed(write):
    model = causalq.load(
        write("m.yaml", "variables:\n  no: [on, 010, null, '>=7.5', 1.0, ~]\nedges: [no -> Blood pressure]")
    )
    assert model.variables == {"no": ("on", "010", "null", ">=7.5", "1.0", "~"), "Blood pressure": ("0", "1")}
    assert causalq.load(write("m.json", json.dumps({"variables": {"a": [0, "1", True]}}))).variables["a"] == (
        "0",
        "1",
        "true",
    )


def test_a_negative_probability_in_a_large_district_is_found_where_a_query_meets_it(cli, write):
    names = [f"n{i}" for i in range(30)]
    q = {", ".join(names[i:j]): 0.5 ** (j - i) for i in range(30) for j in range(i + 1, 31)}
    write("good.json", json.dumps({"edges": [" <-> ".join(names)], "q": q}))
    write("bad.json", json.dumps({"edges": [" <-> ".join(names)], "q": q | {"n3, n4": 0.6}}))
    assert "partial" in cli("check", "good.json").out
    assert "only where this query uses it" in cli("eid", "bad.json", "--target", "n9").err
    for arguments in (["check"], ["eid", "--target", "n3,n4"]):
        assert "negative probability in the district of n0" in cli(*arguments, "bad.json", status=2).err
