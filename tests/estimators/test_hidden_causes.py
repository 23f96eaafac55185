"""`--method hidden-causes`, against brute force, closed forms, and the other methods where those must agree."""

import itertools

import numpy as np
import pandas as pd
import pytest
from oracle import Admg, World
from seeds import identifiable_cases, seeded

import causalq
from causalq import progress
from causalq.data.units import Units
from causalq.fitting.hidden.causes import with_hidden_causes, with_states
from causalq.fitting.hidden.em import Em
from causalq.fitting.hidden.expectation import Expectation
from causalq.results.model import core_of

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]
BY_EM = {"method": "hidden-causes"}


def ladder_edges(size, step=1):
    return [" -> ".join(f"x{i}" for i in range(size)), *(f"x{i} <-> x{i + 2}" for i in range(0, size - 2, step))]


def ladder(size, rows, states=2, step=1, do=None, seed=0):
    """Each node is its parent plus its hidden causes, modulo its states; or, three times in ten, anything."""
    rng, columns = np.random.default_rng(seed), {}
    hidden = {i: rng.random(rows) < 0.25 for i in range(0, size - 2, step)}
    for i in range(size):
        usual = (columns.get(f"x{i - 1}", 0) + 1 * hidden.get(i, 0) + 1 * hidden.get(i - 2, 0)) % states
        own = np.where(rng.random(rows) < 0.3, rng.integers(states, size=rows), usual)
        columns[f"x{i}"] = np.broadcast_to((do or {}).get(f"x{i}", own), rows)
    return pd.DataFrame(columns)


def drawn(world, rows, seed=0):
    cells = pd.DataFrame(world.counts(rows, np.random.default_rng(seed)))
    return cells.loc[cells.index.repeat(cells.pop("count"))].sample(frac=1, random_state=0).reset_index(drop=True)


def world_of(nodes, edges, sizes=None):
    world = World(Admg.parse(nodes, edges), np.random.default_rng(4), sizes, floor=0.2)
    return world, causalq.Model(**world.graph_sections())


@seeded(range(40), quick=1, conditions=[0, 1])
def test_random_queries_on_plenty_of_data(seed, conditions):
    world, rng, target, do, given = next(identifiable_cases(seed, conditions))
    model, data = causalq.Model(**world.graph_sections()), world.counts(200_000, rng)
    found = causalq.eid(model, target, do=do, given=given, data=data, count="count", level=0.9999, **BY_EM)
    truth = world.conditional(target, do, given)
    is_covered = (found.low - 0.002 < truth) & (truth < found.high + 0.002)
    assert is_covered.mean() > 0.95 and np.ma.median(found.se) < 0.03  # a stratum may have just one unit


@pytest.mark.parametrize(
    ("nodes", "edges", "query"),
    [
        ("c x m y", "c>x c>m c>y x>m m>y x~y", {"do": "x", "among": {"x": 1}}),
        ("c z x y", "c>z z>x x>y c~x c~y", {"do": "x", "among": {"x": 1}}),
        ("c x m y", "c>x c>m c>y x>m m>y x~y", {"policies": {"never": {"x": 0}, "c": {"x | c": {"c=0": 0, "c=1": 1}}}}),
        ("c x y", "c>x c>y x>y c~y", {"policies": {"never": {"x": 0}, "flip": {"x | x": {"x=0": 1, "x=1": 0}}}}),
        ("c x m y", "c>x c>m c>y x>m m>y x>y c~m", {"do": "x", "through": "m"}),
    ],
)
@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "g"}])
def test_every_question_and_its_error_is_as_by_likelihood(nodes, edges, query, design):
    """With states enough, the two models are the same."""
    world, model = world_of(nodes, edges)
    data = drawn(world, 20_000).assign(w=lambda rows: 1 + rows.index % 3, g=lambda rows: rows.index % 400)

    def estimate(**method):
        if "through" in query:
            found = causalq.mediate(model, {"y": 1}, data=data, **query, **design, **method).effects[0].direct
        else:
            found = causalq.eid(model, {"y": 1}, data=data, **query, **design, **method).contrasts[0].difference
        return found.value, found.se

    (value, se), (ours, our_se) = estimate(), estimate(hidden_states=4)
    assert abs(ours - value) < 0.3 * se and our_se == pytest.approx(se, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "states", "step"), [(25, 2, 1), (17, 4, 2)])
def test_it_is_the_default_where_q_is_too_large(size, states, step):
    """The second is too large only with the states that the data give."""
    model, y, x = causalq.Model(ladder_edges(size, step)), f"x{size - 1}", f"x{size - 3}"
    found = causalq.eid(model, {y: 1}, do={x: 1}, data=ladder(size, 2500, states, step))
    truth = (ladder(size, 200_000, states, step, {x: 1})[y] == 1).mean()
    assert (found.method, found.hidden_states, found.notes) == ("hidden-causes", 2, ())
    assert abs(found.p - truth) < 3 * found.se < 0.07


def test_an_effect_down_the_whole_ladder_makes_no_large_table():
    found = causalq.eid(causalq.Model(ladder_edges(60)), {"x59": 1}, do={"x0": 1}, data=ladder(60, 300))
    assert found.width < 6 and abs(found.p - 0.5) < 3 * found.se < 0.12


def test_the_data_choose_more_states_and_declared_ones_stay():
    rng = np.random.default_rng(0)
    hidden = rng.integers(4, size=4000)
    data = {name: np.where(rng.random(4000) < 0.8, hidden, rng.integers(4, size=4000)) for name in "abc"}
    assert causalq.fit(causalq.Model(["a <-> b <-> c <-> a"]), data, **BY_EM).hidden_states == 4
    fit = causalq.fit(causalq.Model(["h -> {a b c}"], latent="h", variables={"h": list("pqr")}), data, **BY_EM)
    assert fit.hidden_states is None and fit.model.latent == ("h",) and fit.parameters == 2 + 3 * 3 * 3


@seeded(range(12), quick=1, gaps=[0, 0.2], added=[0, 1])
def test_the_likelihood_never_falls_and_is_that_of_brute_force(seed, gaps, added):
    rng, data = np.random.default_rng(seed), ladder(5, 300, seed=seed)
    columns = {name: np.where(rng.random(300) < gaps, -1, column).astype(np.int16) for name, column in data.items()}
    network = with_states(with_hidden_causes(core_of(causalq.Model(ladder_edges(5)))), 3)
    graph, units = network.full_graph, Units(columns, np.ones(300), np.ones(300), None)
    step = Expectation(graph, frozenset(graph.nodes) if gaps else network.latent, network.sizes, units)
    em, met = Em(step, network.latent, added), []
    climb = em.climb(em.start(rng))
    assert len(climb.trace) > 3 and (np.diff(climb.trace) >= 0).all() and climb.converged

    def by_brute_force(chances):
        tables, total = step.tables(chances).values(), np.zeros(300)
        for states in itertools.product(*(range(network.sizes[name]) for name in graph.nodes)):
            cell = dict(zip(graph.nodes, states, strict=True))
            fits = np.all([(column == cell[name]) | (column < 0) for name, column in columns.items()], axis=0)
            total += fits * np.prod([table.at(cell).values for table in tables])
        return np.log(total).sum()

    assert climb.log_likelihood == pytest.approx(by_brute_force(climb.probabilities))
    chances = em.start(rng)
    for _ in range(20):  # plain EM, with nothing to guard it
        likelihood, counts = step.counts(chances)
        met.append(likelihood)
        chances = step.normalised(counts + 1e-12)
    assert (np.diff(met) > -1e-9).all() and met[-1] > met[0]


def test_thousands_of_children_do_not_underflow():
    rng = np.random.default_rng(0)
    hidden = rng.integers(2, size=40)
    data = {f"a{i}": hidden ^ (rng.random(40) < 0.3) for i in range(1500)}
    network = with_states(core_of(causalq.Model([f"h -> {{{' '.join(data)}}}"], latent="h")), 2)
    step = Expectation(network.full_graph, network.latent, network.sizes, Units(data, np.ones(40), np.ones(40), None))
    assert step.counts(np.full(step.size, 0.5))[0] == pytest.approx(40 * 1500 * np.log(0.5))


def test_a_saved_model_answers_only_what_is_identifiable(cli, write):
    world, model = world_of("z x m y", "z>x x>m m>y x~y z~x")
    causalq.save(model, "g.yaml")
    drawn(world, 20_000).to_csv("d.csv", index=False)
    assert (
        cli("fit", "g.yaml", "d.csv", "--hidden-states", 3, "-o", "f.yaml", "--format", "json").json["hidden_states"]
        == 3
    )
    saved = causalq.load("f.yaml")
    np.testing.assert_allclose(causalq.eid(saved, "y", do="x").p, world.effect(["y"], ["x"]), atol=0.02)
    for command in (["eid", "f.yaml"], ["eid", "g.yaml", "--data", "d.csv", "--method", "hidden-causes"]):
        assert "hedge" in cli(*command, "--do", "z", "--target", "x", status=3).out
    cli("sample", "f.yaml", "-n", 5, "--do", "z=1", status=3)
    cli("eid", "f.yaml", "--do", "x", "--target", "U1", status=2)


def test_a_state_that_nobody_had_has_no_estimate(tmp_path):
    world, model = world_of("x m y", "x>m m>y x~y", {"x": 3})
    data = drawn(world, 3000).query("x < 2").assign(y=lambda rows: rows.m ^ (rows.index % 10 == 0))
    found = causalq.eid(model, {"y": 1}, do="x", data=data, **BY_EM)
    assert found.p.mask.tolist() == [False, False, True] and "undefined" in found.notes[-1]
    causalq.save(causalq.fit(model, data, **BY_EM).model, tmp_path / "f.yaml")
    assert causalq.eid(causalq.load(tmp_path / "f.yaml"), {"m": 1}, do="x").p.mask.tolist() == [False, False, True]


def test_a_plain_network_with_gaps_has_the_closed_form():
    """Where only a is ever missing, the likelihood is P(b) from all the rows, times P(a | b) from the complete ones."""
    rng = np.random.default_rng(0)
    a = rng.integers(2, size=2000)
    b = a ^ (rng.random(2000) < 0.2)
    data = pd.DataFrame({"a": np.where(rng.random(2000) < 0.7 * b, np.nan, a), "b": b})
    share, given_b = data.b.value_counts(normalize=True).sort_index(), data.groupby("b").a
    model = causalq.Model(["a -> b"])
    fit = causalq.fit(model, data, missing="available")
    assert fit.method == "hidden-causes" and causalq.eid(fit.model, {"a": 1}).p == pytest.approx(
        share @ given_b.mean(), abs=1e-4
    )
    found = causalq.eid(model, {"a": 1}, data=data, missing="available", **BY_EM)
    variance = share**2 @ (given_b.var() / given_b.count()) + np.ptp(given_b.mean()) ** 2 * share.prod() / 2000
    assert (found.p, found.se) == pytest.approx((share @ given_b.mean(), np.sqrt(variance)), rel=0.01)


def test_a_ladder_with_no_complete_row():
    data, rng = ladder(9, 3000), np.random.default_rng(1)
    data = data.mask(rng.integers(9, size=(3000, 1)) == np.arange(9))
    found = causalq.eid(
        causalq.Model(ladder_edges(9)), {"x8": 1}, do={"x6": 1}, data=data, missing="available", **BY_EM
    )
    assert abs(found.p - ladder(9, 200_000, do={"x6": 1}).x8.mean()) < 3 * found.se < 0.05 and found.n == 3000


@pytest.mark.slow
def test_the_bootstrap_agrees():
    ask = {"do": "x4", "data": ladder(7, 2000), "hidden_states": 2}
    plain, again = (causalq.eid(causalq.Model(ladder_edges(7)), {"x6": 1}, bootstrap=n, **ask) for n in (None, 150))
    np.testing.assert_allclose(again.se, plain.se, rtol=0.2)


def test_restarts_that_disagree_get_a_note():
    """Two states can hold only one of the two equal ties between x and y, so there are two peaks."""
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=20_000)
    m = (rng.random(20_000) < 0.1 + 0.8 * (x == 1)) * 1
    y = np.where(rng.random(20_000) < 0.9, x, rng.integers(4, size=20_000))
    model, data = causalq.Model(["x -> m -> y", "x <-> y"]), {"x": x, "m": m, "y": y}
    results = [causalq.eid(model, "y", do="x", data=data, hidden_states=2, seed=seed) for seed in (0, 0, 1, 2)]
    assert any("restarts of EM disagree" in note for each in results for note in each.notes)
    assert (results[0].p == results[1].p).all()
    chosen = causalq.eid(model, "y", do="x", data=data, **BY_EM)
    assert chosen.hidden_states >= 4 and np.abs(chosen.p - 0.25).max() < 0.02


@pytest.mark.slow
def test_a_wide_graph_is_refused_before_the_data_are_read():
    grid = [(i, j) for i in range(14) for j in range(14)]
    edges = [f"v{i}_{j} <-> v{i + a}_{j + b}" for i, j in grid for a, b in ((0, 1), (1, 0)) if max(i + a, j + b) < 14]
    with pytest.raises(causalq.LimitError, match=r"too large to fit.*its width is \d+"):
        causalq.eid(causalq.Model(edges), "v7_7", data="absent.csv")


def test_slow_or_empty_fits_name_the_method():
    model, data = causalq.Model(ladder_edges(9)), ladder(9, 300)
    notes = causalq.eid(model, "x8", do="x6", data=data, method="frequencies").notes
    assert any("use --method hidden-causes" in note for note in notes)

    def listen(activity, fraction):
        if "hidden-causes" in activity:
            raise KeyboardInterrupt

    with progress.heard_by(listen), pytest.raises(KeyboardInterrupt):
        causalq.eid(causalq.Model(ladder_edges(11)), "x10", do="x8", data=ladder(11, 100))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"hidden_states": 1}, "hidden states"), ({"hidden_states": 2, "method": "likelihood"}, "goes with --method")],
)
def test_bad_options(options, complaint):
    with pytest.raises(causalq.InputError, match=complaint):
        causalq.eid(causalq.Model(ladder_edges(5)), "x4", do="x2", data=ladder(5, 50), **options)


@pytest.mark.slow
def test_a_report_states_the_states(report):
    causalq.save(causalq.Model(ladder_edges(7)), "g.yaml")
    ladder(7, 500).to_csv("d.csv", index=False)
    report("g.yaml", "--data", "d.csv", "--do", "x4", "--target", "x6", "--hidden-states", 3)
    with open("r.html", encoding="utf-8") as page:
        text = page.read()
    assert "--hidden-states 3" in text and "States of each hidden cause" in text


def front_door_where(mediator, rows=2000):
    """x has no effect: u gives both x and y."""
    rng = np.random.default_rng(0)
    u, coin = rng.random((2, rows)) < 0.5
    x, y = u ^ (rng.random((2, rows)) < 0.1)
    return causalq.Model(["x -> m -> y", "x <-> y"]), {"x": x * 1, "m": mediator(x, coin) * 1, "y": y * 1}


def test_a_parent_that_cannot_be_told_from_the_hidden_cause():
    """The front door's formula needs each state of m that do(x) brings with each state of x."""
    model, data = front_door_where(lambda x, _: x)
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, **BY_EM)
    assert np.ma.getmaskarray(effect.p).all() and "no unit in the data" in " ".join(effect.notes)
    assert causalq.eid(causalq.fit(model, data, **BY_EM).model, {"y": 1}, do="x").p[1] is np.ma.masked


def test_a_row_that_rests_in_part_on_no_units_gets_a_wide_interval():
    """A quarter of P(y | do(x=1)) rests on m=1 with x=0. The truth is a half in both rows."""
    model, data = front_door_where(np.logical_and)
    effect = causalq.eid(model, {"y": 1}, do="x", data=data, **BY_EM)
    assert (effect.low < 0.5).all() and (effect.high > 0.5).all() and "no unit in the data" in " ".join(effect.notes)
    assert effect.se[0] < 0.03 and effect.se[1] > 0.25 / np.sqrt(6)


def test_a_cell_that_no_intervention_reaches_may_be_empty():
    _, data = front_door_where(np.logical_and)
    data["t"] = np.arange(2000) % 2
    effect = causalq.eid(causalq.Model(["x -> m -> y", "x <-> y", "t -> y"]), {"y": 1}, do="t", data=data, **BY_EM)
    assert effect.p.tolist() == pytest.approx([0.5, 0.5], abs=0.04)


@pytest.mark.parametrize(("states", "is_noted"), [(2, True), (4, False)])
def test_declared_hidden_states_are_tested(states, is_noted):
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=2000)
    data = {"x": x, "y": np.where(rng.random(2000) < 0.8, x, rng.integers(4, size=2000))}
    model = causalq.Model(["x -> h -> y"], variables={"h": list(range(states))}, latent=["h"])
    for result in (causalq.eid(model, "y", do="x", data=data, **BY_EM), causalq.fit(model, data, **BY_EM)):
        assert any("more states than are declared" in note for note in result.notes) == is_noted


def test_the_note_on_gaps_states_what_em_assumes():
    model, data = front_door_where(np.logical_xor)
    data["m"] = np.where(np.arange(2000) % 5, data["m"], np.nan)
    notes = causalq.eid(model, {"y": 1}, do="x", data=data, missing="available", **BY_EM).notes
    assert any("depends only on the values that are not" in note for note in notes)
