import pytest

MODEL = "models/training.yaml"
POLICIES = """\
nobody: {course: no}
short schooling:
  course | schooling: {schooling=short: yes, schooling=long: no}
lottery: {course: [0.5, 0.5]}
"""
# P(job=yes | do(course), schooling), from the model's tables
SHORT, LONG = {"no": 0.26, "yes": 0.48}, {"no": 0.68, "yes": 0.71}
NOBODY, BY_SCHOOLING = 0.6 * SHORT["no"] + 0.4 * LONG["no"], 0.6 * SHORT["yes"] + 0.4 * LONG["no"]


def test_policies_in_every_format(cli, write):
    query = ["eid", MODEL, "--target", "job=yes", "--policies", write("p.yaml", POLICIES)]
    found = cli(*query, "--format", "json").json
    assert found["table"][0] == {
        "policy": "nobody",
        "do": {},
        "given": {},
        "target": {"job": "yes"},
        "p": pytest.approx(NOBODY),
    }
    contrast = found["contrasts"][0]
    assert (contrast["policy"], contrast["reference_policy"]) == ("short schooling", "nobody")
    assert contrast["difference"]["value"] == pytest.approx(BY_SCHOOLING - NOBODY)
    assert cli(*query, "--format", "csv").out.startswith("policy,job,p\nnobody,yes,0.428")
    assert "| short schooling | yes | 0.56 |" in cli(*query, "--format", "markdown").out
    assert "the policy 'lottery'" in cli(*query, "--reference", "lottery").out
    assert "P(schooling, job | do(course))" in cli("check", *query[1:]).out


def test_among_in_every_format(cli):
    query = ["eid", MODEL, "--target", "job=yes", "--do", "course", "--among", "course=yes"]
    found = cli(*query, "--format", "json").json
    assert found["table"][0]["among"] == found["contrasts"][0]["among"] == {"course": "yes"}
    assert found["table"][0]["p"] == pytest.approx((0.36 * SHORT["no"] + 0.08 * LONG["no"]) / 0.44)
    assert cli(*query, "--format", "csv").out.startswith("course,job,among course,p\nno,yes,yes,0.336")
    assert "| no | yes | yes | 0.336364 |" in cli(*query, "--format", "markdown").out
    assert "only a plain effect" in cli(*query, "-o", "m.yaml", status=2).err


def test_mediation_in_every_format(cli):
    query = ["mediate", MODEL, "--target", "job=yes", "--do", "course", "--through", "skill"]
    found = cli(*query, "--format", "json").json
    assert list(found["table"][0]) == ["do", "through", "given", "target", "p"]
    assert found["effects"][0]["direct"] == {"value": pytest.approx(0.6 * 0.1), "se": None, "low": None, "high": None}
    assert cli(*query, "--format", "csv").out.startswith("course,job,through,p\nno,yes,no,0.428")
    assert "| yes | yes | direct | 0.06 |" in cli(*query, "--format", "markdown").out
    assert "cross-world independence" in cli(*query).out


def test_a_conflict_is_named_and_the_controlled_effect_is_offered(cli, write):
    query = [write("g.yaml", "edges: [x -> l -> m -> y, l -> y]"), "--do", "x", "--through", "m", "--target", "y"]
    for command in ("check", "mediate"):
        found = cli(command, *query, "--format", "json", status=3).json
        assert (found["identifiable"], found["conflict"], found["remedies"][0]["kind"]) == (False, ["l"], "hold")
    text = " ".join(cli("check", *query, status=3).out.split())
    assert "l would have to see two values of x" in text and "P(y | do(x, m)), is identifiable" in text
    write("g.yaml", "edges: [x -> m -> y, x -> y, m <-> y]")
    found = cli("check", *query, "--format", "json", status=3).json
    assert (found["conflict"], found["remedies"]) == (["m", "y"], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  course: maybe", "p.yaml:2: 'maybe' is not a state of course"),
        ("a: {course: no}\nb:\n  cours: no", "p.yaml:3: the rule names 'cours', which is not a variable; did you mean"),
        ("a:\n  course: schooling", "p.yaml:2: schooling is a variable; to follow it, write 'course | schooling'"),
        ("a:\n  course: [0.5, 0.6]", "p.yaml:2: the row adds up to 1.1"),
        ("a:\n  course | schooling:\n    schooling=short: no", "p.yaml:2: the table has no row 'schooling=long'"),
        ("a:\n  course | schooling:\n    schooling=short: no\n    schooling=long: 3", "p.yaml:4: '3' is not a state"),
        ("a:\n  course | schooling: [0, 1]", "p.yaml:2: this has 2 numbers, but it needs 4"),
        ("a:\n  course | skill: [[1, 0], [0, 1]]", "which course itself causes: course -> skill -> course"),
        ("a:\n  course | schooling, schooling: no", "p.yaml:2: the rule reads schooling twice"),
        ("a:\n  course: no\n  course | schooling: yes", "p.yaml:3: course has two rules"),
        ("a:\n  course:", "p.yaml:2: the rule is empty"),
        ("a:\n  job: no", "p.yaml:2: job has a rule, so it cannot be an outcome"),
        ("course: no", "p.yaml:1: the policy 'course' must map treatments to rules"),
        ("a: {course: no}\na: {course: yes}", "p.yaml:2: the key 'a' is repeated"),
        ("", "p.yaml:1: the policies must map names to rules"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("command", ["eid", "check"])
def test_a_fault_in_a_policies_file_is_given_by_line(cli, write, command, text, message):
    assert message in cli(command, MODEL, "--target", "job", "--policies", write("p.yaml", text), status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("eid --do course --given course=yes", "use --among course=yes"),
        ("eid --do course=schooling", "give it with --policies"),
        ("eid --do course --among schooling=long", "add --do schooling, or use --given"),
        ("eid --do course --among course", "as in --among course=yes"),
        ("eid --do course --among course=maybe", "'maybe' is not a state of course"),
        ("eid --do course --among course=yes --given skill", "a treatment may affect skill"),
        ("eid --do course --policies p.yaml", "stands in place of --do"),
        ("eid --policies p.yaml --reference nobdy", "is no policy; did you mean 'nobody'?"),
        ("mediate --do course=yes,schooling --through skill", "here course; hold schooling"),
        ("mediate --do course", "no mediator"),
        ("mediate --do course,schooling --through skill", "of one treatment, here course; hold schooling at one value"),
        ("mediate --do course --through job", "no other role"),
        ("mediate --do course=no --through skill", "compared with itself"),
        ("check --do course --through skill --among course=yes", "two questions"),
    ],
)
def test_bad_questions(cli, write, arguments, message):
    write("p.yaml", POLICIES)
    assert message in cli(*arguments.split(), MODEL, "--target", "job", status=2).err


def test_a_list_of_chances_says_which_order_the_data_gave(cli, write):
    write("d.csv", "x,y\n" + "placebo,0\ndrug,1\nplacebo,1\ndrug,0\n" * 20)
    query = ["eid", write("g.yaml", "edges: [x -> y]"), "--data", "d.csv", "--target", "y", "--policies"]
    assert "in the order x (drug then placebo)" in cli(*query, write("p.yaml", "mostly: {x: [0.1, 0.9]}")).err
    assert cli(*query, write("p.yaml", "all: {x: drug}")).err == ""


def test_the_policy_that_fails_is_named(cli, write):
    rules = write("p.yaml", "as now: {}\nall: {x: 1}")
    assert (
        "P(y | policy=all) is not" in cli("eid", "models/bow.yaml", "--target", "y", "--policies", rules, status=3).out
    )


def test_a_fixed_variable_is_no_condition_of_a_policy(cli, write):
    query = [
        write("g.yaml", "edges: [s -> y]\nfixed: [s]"),
        "--policies",
        write("p.yaml", "a: {s: 0}"),
        "--given",
        "s=1",
    ]
    assert "s has a rule" in cli("check", *query, "--target", "y", status=2).err
