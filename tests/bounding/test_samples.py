"""Bounds from data: published trials, limits, and samples that break what the graph implies."""

import io
import sys

import numpy as np
import pytest
from oracle import Admg, World, random_admg
from seeds import redraws, seeded, slow
from structural import Population
from test_bounds import all_rows, impatient, random_case  # noqa: F401

import causalq

GRAPH = causalq.Model(["z -> x -> y", "x <-> y"])
VITAMIN_A = [74, 11514, 0, 0, 34, 2385, 12, 9663]


def trial(counts):
    """Counts of x0y0, x0y1, x1y0 and x1y1, for each value of z."""
    z, x, y = np.indices((len(counts) // 4, 2, 2)).reshape(3, -1)
    return {"z": z, "x": x, "y": y, "n": np.array(counts)}


def bounded(counts, **more):
    return causalq.bounds(GRAPH, {"y": 1}, do="x", data=trial(counts), count="n", **more)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [(VITAMIN_A, (-0.1946, 0.0054)), ([158, 14, 0, 0, 52, 12, 23, 78], (0.3913, 0.7792))],
    ids=["vitamin A", "cholestyramine"],
)
def test_the_trials_of_balke_and_pearl(counts, expected):
    (found,) = bounded(counts).contrasts
    assert (found.lower, found.upper) == pytest.approx(expected, abs=5e-5) and found.sharp
    assert found.low < found.lower and found.upper < found.high


def test_with_no_tie_the_limits_are_those_of_the_binomials():
    """The lower end is P(x=1, y=1 | z=1) - P(x=0, y=1 | z=0)."""
    (found,) = bounded(VITAMIN_A).contrasts
    p, n = np.array([9663 / 12094, 11514 / 11588]), np.array([12094, 11588])
    assert found.lower - found.low == pytest.approx(1.96 * np.sqrt((p * (1 - p) / n).sum()), rel=0.02)


def test_a_tie_widens_the_limits_by_more_than_its_bias():
    """With a useless instrument, P(x=1, y=1 | z) is the same for each z, and the bound is the larger estimate."""
    (_, row) = bounded([250] * 8).table
    se = np.sqrt(0.25 * 0.75 / 1000)
    assert row.lower == pytest.approx(0.25) and row.lower - row.low > (1.96 + 0.4) * se


def test_the_wald_ratio_and_its_error_are_those_of_two_stage_least_squares():
    counts = [300, 200, 40, 60, 100, 80, 150, 270]
    z, x, y = (np.repeat(trial(counts)[name], counts).astype(float) for name in "zxy")
    slope = np.cov(z, y)[0, 1] / np.cov(z, x)[0, 1]
    residuals, z = y - y.mean() - slope * (x - x.mean()), z - z.mean()
    found = bounded(counts, assume="x rises with z")
    assert found.compliers[0].value == pytest.approx(slope)
    assert found.compliers[0].se == pytest.approx(np.sqrt(((z * residuals) ** 2).sum()) / (z @ x), rel=1e-4)
    assert found.notes == ()


def test_a_weak_instrument_gets_a_note():
    (note,) = bounded([60, 40, 40, 60, 55, 35, 45, 65], assume="x rises with z").notes
    assert "z is a weak instrument: it moves x in 5.0%" in note


def test_a_sample_that_breaks_the_inequality_by_chance_gets_the_nearest_bounds():
    found = bounded([52, 8, 20, 20, 10, 51, 19, 20])
    (note,) = found.notes
    assert "breaks an inequality" in note and "nearest distribution" in note
    # Where the inequality is just met, each untreated unit's outcome shows at one z, so P(y=1 | do(x=0)) is a point.
    assert (found.table[0].lower, found.table[0].upper) == pytest.approx((0.495, 0.495), abs=0.016)
    with pytest.raises(causalq.InputError, match=r"data contradict an inequality.*more than sampling error"):
        bounded(np.multiply([52, 8, 20, 20, 10, 51, 19, 20], 1000))


def test_a_sample_may_break_an_assumption_by_chance_too():
    counts = [30, 20, 21, 29, 31, 21, 20, 28]
    assert "breaks the assumption 'x rises with z'" in " ".join(bounded(counts, assume="x rises with z").notes)
    with pytest.raises(causalq.InputError, match="data contradict the assumption 'x falls with z'"):
        bounded(VITAMIN_A, assume=["y rises with x", "x falls with z"])


def test_a_state_of_the_instrument_that_was_never_seen_says_nothing():
    three = causalq.Model(["z -> x -> y", "x <-> y"], variables={"z": [0, 1, 2]})
    found = causalq.bounds(three, {"y": 1}, do="x", data=trial(VITAMIN_A), count="n")
    saved = causalq.bounds(causalq.fit(three, trial(VITAMIN_A), count="n").model, {"y": 1}, do="x")
    for row in (*found.contrasts, *saved.contrasts):
        assert (row.lower, row.upper) == pytest.approx((-0.1946, 0.0054), abs=5e-5)


def test_an_empty_stratum_of_an_identifiable_effect_is_bounded():
    """Nobody with z=0 is treated, so their half of the risk is anything."""
    graph = causalq.Model(["z -> x -> y", "z -> y"])
    found = causalq.bounds(graph, {"y": 1}, do="x", data=trial([60, 40, 0, 0, 25, 25, 10, 40]), count="n")
    assert [(row.lower, row.upper) for row in found.table] == [pytest.approx((0.45, 0.45)), pytest.approx((0.4, 0.9))]
    assert found.identifiable and "allow anything there" in found.notes[0]


def test_an_identifiable_effect_has_the_numbers_of_eid():
    query = {"do": "z", "data": trial(VITAMIN_A), "count": "n"}
    found, effect = causalq.bounds(GRAPH, {"y": 1}, **query), causalq.eid(GRAPH, {"y": 1}, **query)
    assert [row.lower for row in found.table] == pytest.approx([11514 / 11588, (2385 + 9663) / 12094])
    assert [(row.low, row.high) for row in found.table] == list(zip(effect.low, effect.high, strict=True))


def test_weights_are_not_counts_and_copies_in_a_cluster_are_not_units():
    counts = np.array([120, 60, 10, 20, 30, 40, 50, 100])
    rows = {name: np.repeat(column, counts) for name, column in trial(counts).items() if name != "n"}
    (plain,) = bounded(counts).contrasts
    copies = {name: np.repeat(column, 5) for name, column in (rows | {"id": np.arange(counts.sum())}).items()}
    designs = [{"data": rows | {"w": np.full(counts.sum(), 900.0)}, "weights": "w"}, {"data": copies, "cluster": "id"}]
    for design in designs:
        (found,) = causalq.bounds(GRAPH, {"y": 1}, do="x", **design).contrasts
        assert (found.lower, found.upper) == pytest.approx((plain.lower, plain.upper))
        assert (found.low, found.high) == pytest.approx((plain.low, plain.high), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "edges", "given"),
    [
        ("x m y", "x>m m>y x~m m~y", ()),
        slow("c z x m y", "c>x c>y z>x x>m m>y x~m", "c"),
        ("c x y", "c>x x>y c~x c~y x~y", "c"),
        slow("x w l y", "x>l x~l w>y l>y w~x", ()),
    ],
)
def test_an_end_s_error_is_that_of_its_numerical_derivatives(nodes, edges, given):
    world = World(Admg.parse(nodes, edges), np.random.default_rng(2), floor=0.2)
    model, data = causalq.Model(**world.graph_sections()), world.counts(1, np.random.default_rng(0))
    counts = 1e10 * world.effect(world.graph.nodes).ravel()

    def contrast(counts):
        found = causalq.bounds(model, {"y": 1}, do="x", given=given, data=data | {"count": counts}, count="count")
        return found.contrasts[0]

    found, steps = contrast(counts), 1e5 * np.eye(len(counts))
    slopes = np.array([contrast(counts + step).lower - found.lower for step in steps]) / 1e5
    assert found.lower - found.low == pytest.approx(1.96 * np.sqrt(slopes**2 @ counts), rel=0.03)


@pytest.mark.slow
@seeded(range(25), quick=1, rows=[30, 300])
def test_small_samples_of_any_graph_get_limits_around_their_bounds(seed, rows):
    world, _, query = random_case(seed)
    data = world.counts(rows, np.random.default_rng(seed))
    found = causalq.bounds(causalq.Model(**world.graph_sections()), **query, data=data, count="count")
    defined = [row for row in all_rows(found) if row.lower is not None]
    assert defined and all(row.low <= row.lower <= row.upper <= row.high for row in defined)


def inequalities(edges):
    return [
        (each.instrument, each.treatment, each.target, each.given)
        for each in causalq.constraints(causalq.Model(edges)).inequalities
    ]


def test_where_the_instrumental_inequality_is_listed():
    assert (
        inequalities(["z -> x -> y", "x <-> y"]) == inequalities(["z <-> x -> y", "x <-> y"]) == [("z", "x", "y", ())]
    )
    assert inequalities(["z -> x -> y", "x <-> y", "c -> z", "c -> y"]) == [("z", "x", "y", ("c",))]
    assert inequalities(["z -> x -> y"]) == inequalities(["z -> x -> y", "x <-> y", "z -> y"]) == []


@pytest.mark.parametrize("seed", range(40))
def test_every_listed_inequality_holds(seed):
    for draw in redraws(seed):
        rng = np.random.default_rng(draw)
        graph = random_admg(rng, 5, 0.4, 0.35, most_arcs=5)
        listed = causalq.constraints(causalq.Model(graph.edges(), variables=graph.nodes)).inequalities
        if listed:
            break
    world = Population(graph, rng, zeros=0.5)
    for each in listed:
        table = world.conditional([each.treatment, each.target], given=[*each.given, each.instrument])
        assert np.nan_to_num(table).max(-3).sum(-1).max() <= 1 + 1e-12


def test_the_inequality_s_p_value_is_that_of_two_proportions():
    """P(x=0, y=0 | z=0) + P(x=0, y=1 | z=1) is 1.06, which compares 0.53 with 0.47; there are four such sums."""
    from scipy.stats import chi2_contingency

    counts = [530, 70, 200, 200, 70, 530, 200, 200]
    (found,) = causalq.constraints(GRAPH, trial(counts), count="n").inequalities
    expected = chi2_contingency([[530, 470], [470, 530]], lambda_="log-likelihood").pvalue / 2
    assert found.p_value == pytest.approx(4 * expected, rel=1e-3)
    assert causalq.constraints(GRAPH, trial(VITAMIN_A), count="n").inequalities[0].p_value == 1


@pytest.mark.slow
def test_many_strata_on_the_edge_of_an_assumption_do_not_make_an_effect():
    """x does nothing to y. Each stratum that seems to show harm is moved to no effect, which biases the lower end."""
    rng, chances = np.random.default_rng(0), np.array([0.4, 0.3, 0.1, 0.2, 0.15, 0.1, 0.35, 0.4]) / 2
    data = dict(zip("czxy", np.indices((40, 2, 2, 2)).reshape(4, -1), strict=True))
    data["n"] = rng.multinomial(200, chances, 40).ravel()
    graph = causalq.Model(["z -> x -> y", "x <-> y", "c -> x", "c -> y"], variables={"c": range(40)})
    query = {"do": {"x": 1}, "reference": 0, "assume": ["x rises with z", "y rises with x"]}
    (found,) = causalq.bounds(graph, {"y": 1}, **query, data=data, count="n").contrasts
    assert found.low < 0 < 0.02 < found.lower


def test_a_limit_allows_for_a_factor_whose_sign_is_in_doubt():
    """x can only raise m, which seems to lower y by 0.03, with an error of 0.032. So x may yet raise y."""
    graph, x_and_m = causalq.Model(["x -> m -> y", "x <-> m"]), np.array([[350, 150], [150, 350]])
    data = dict(zip("xmy", np.indices((2, 2, 2)).reshape(3, -1), strict=True))
    data["n"] = (x_and_m[:, :, None] * [[0.5, 0.5], [0.53, 0.47]]).ravel()
    (found,) = causalq.bounds(graph, {"y": 1}, do="x", assume="m rises with x", data=data, count="n").contrasts
    assert found.upper == pytest.approx(0, abs=1e-9)
    assert found.high == pytest.approx(0.7 * (1.96 * np.sqrt(0.25 / 250) - 0.03), abs=0.002)


def test_compliers_are_only_for_contrasts_of_the_treatment_alone(cli, write):
    write("g.yaml", "edges: [z -> x -> y, x <-> y]\nfixed: [z]")
    write(
        "d.csv",
        "z,x,y,n\n" + "".join("{},{},{},{}\n".format(*row) for row in zip(*trial(VITAMIN_A).values(), strict=True)),
    )
    query = [
        "bounds",
        "g.yaml",
        "--data",
        "d.csv",
        "--count",
        "n",
        "--do",
        "x",
        "--target",
        "y=1",
        "--assume",
        "x rises with z",
    ]
    (found,) = cli(*query, "--format", "json").json["compliers"]
    assert found["do"] == {"x": "1", "z": "0"} and found["value"] == pytest.approx(0.003228, abs=1e-6)
    assert "in which z decides x" in cli(*query).out


def test_a_witness_obeys_an_assumption_where_the_data_are_silent(tmp_path):
    graph = causalq.Model(["x -> y", "w -> y", "x <-> w"], variables={"x": [0, 1, 2], "w": [0]})
    data = {"x": [0, 0, 1, 1], "w": [0] * 4, "y": [0, 1, 0, 1], "n": [30, 70, 10, 90]}
    causalq.bounds(
        graph, {"y": 1}, do={"x": 1}, reference=0, assume="y rises with x", data=data, count="n", witness=tmp_path
    )
    assert causalq.eid(causalq.load(tmp_path / "lower.yaml"), {"y": 1}, do={"x": 2}).p >= 0.9 - 1e-9


def test_an_identified_effect_with_an_assumption_reads_a_pipe_once(cli, write, monkeypatch):
    rows = "x,y,n\n0,0,70\n0,1,30\n1,0,40\n1,1,60\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(rows.encode())))
    options = ["--data", "-", "--count", "n", "--do", "x", "--target", "y=1", "--assume", "y rises with x"]
    table = cli("bounds", write("g.yaml", "edges: [x -> y]"), *options, "--format", "json").json["table"]
    assert [row[end] for row in table for end in ("lower", "upper")] == pytest.approx([0.3, 0.3, 0.6, 0.6])


def test_an_identified_effect_counts_the_rows_that_gave_it():
    data = {"z": [0, 1, None, None] * 100, "x": [0, 1, 0, 1] * 100, "y": [0, 1, 1, 0, 1] * 80}
    bounds = causalq.bounds(causalq.Model(["z -> x -> y"]), "y", do="x", data=data, assume="x rises with z")
    assert bounds.n == 400
