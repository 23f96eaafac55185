"""One timed run of one tool: `python routes.py ROUTE CASE.json`, in that tool's own environment.

The clock starts after the imports, and covers reading the case, building the model and answering. The output is
JSON: the seconds, the peak megabytes, and P(target = first state | do(x)) for each state of x.
"""

import json
import resource
import sys
import time
from itertools import product

import numpy as np

UNTIMED = []  # seconds spent on turning a case into a peer's own kind of input


def causalq_route(file):
    import causalq
    import causalq.formats.native.json_file

    load, eid = causalq.load, causalq.eid
    if file == "graph":
        import scipy.linalg  # noqa: F401

        import causalq.answers.effect
        import causalq.data.reader

    def run(case):
        model = load(case[f"{file}_file"], latent=case.get("latent", ()))
        return eid(model, case["target"], do=case["do"], order=case.get("order"), data=case.get("data")).p[:, 0]

    return run


def _agrum_network(gum, case):
    network = gum.BayesNet()
    for node, (parents, table) in case["dag"].items():
        network.add(node, 2)
        for parent in reversed(parents):
            network.addArc(parent, node)
        network.cpt(node).fillWith(np.ravel(table).tolist())
    return network


def agrum_dag(engine):
    """Cut the arrows into the treatment in the true DAG, hidden nodes and all, and run ordinary inference."""
    import pyagrum as gum

    def run(case):
        network, do, target = _agrum_network(gum, case), case["do"], case["target"]
        for parent in list(network.parents(do)):
            network.eraseArc(parent, network.idFromName(do))
        network.cpt(do).fillWith(1).normalize()
        inference = getattr(gum, engine)(network)
        inference.addTarget(target)
        answers = []
        for state in range(network.variable(do).domainSize()):
            inference.setEvidence({do: state})
            answers.append(inference.posterior(target)[0])
        return answers

    return run


def agrum_causal():
    """The do-calculus, on a network of the observed variables. Working out that network is not timed."""
    import pyagrum as gum

    def run(case):
        true, hidden = _agrum_network(gum, case), case["hidden"]
        start = time.perf_counter()
        network = _observed_network(gum, true, case) if hidden else true
        UNTIMED.append(time.perf_counter() - start)
        model = gum.CausalModel(network, [(f"u{i}", list(pair)) for i, pair in enumerate(case["arcs"])], True)
        for arc in network.arcs():
            parent, child = (network.variable(node).name() for node in arc)
            if parent not in case["dag"][child][0]:
                model.assumeSpurious(parent, child)
        effect = gum.causalImpact(model, on=case["target"], doing=case["do"])[1]
        return [float(np.ravel(effect[{case["do"]: state, case["target"]: 0}])[0]) for state in (0, 1)]

    return run


def _observed_network(gum, true, case):
    """Each observed node given its Markov blanket among those before it: its district there, and the parents."""
    network, district, spouses = gum.BayesNet(), {}, {node: [] for node in case["dag"]}
    for one, other in case["arcs"]:
        spouses[one].append(other)
        spouses[other].append(one)
    for node in (node for node in case["dag"] if node not in case["hidden"]):
        members = {node}.union(*(district.get(v, ()) for v in spouses[node]))
        district |= dict.fromkeys(members, members)
        blanket = sorted(members.union(*(case["dag"][v][0] for v in members)) - case["hidden"] - {node})
        network.add(node, 2)
        for parent in blanket:
            network.addArc(parent, node)
        inference = gum.LazyPropagation(true)
        inference.addJointTarget({node, *blanket})
        joint = inference.jointPosterior({node, *blanket})
        network.cpt(node).fillWith(joint / joint.sumOut(node) if blanket else joint)
    return network


def _ananke_graph(case):
    from ananke.graphs import ADMG

    nodes = [node for node in case["dag"] if node not in case["hidden"]]
    arrows = [(parent, node) for node in nodes for parent in case["dag"][node][0] if parent not in case["hidden"]]
    return ADMG(nodes, di_edges=arrows, bi_edges=list(map(tuple, case["arcs"])))


def ananke_q():
    from ananke.models.binary_nested import compute_counterfactual_binary_parameters as effect

    def run(case):
        q = {}
        for key, values in case["q"].items():
            head, _, tail = (side.replace(",", " ").split() for side in key.partition("|"))
            for cell, value in zip(product((0, 1), repeat=len(tail)), np.ravel(values), strict=True):
                states = dict(zip(tail, cell, strict=True))
                q[frozenset(head), tuple(sorted(tail)), tuple(states[v] for v in sorted(tail))] = value
        return [effect(_ananke_graph(case), q, {case["do"]: state}, {case["target"]: 0}) for state in (0, 1)]

    return run


def ananke_dag():
    from ananke.graphs import DAG
    from ananke.identification.oracle import compute_effect_from_discrete_model as effect
    from ananke.models.bayesian_network import BayesianNetwork
    from pgmpy.factors.discrete import TabularCPD

    sys.setrecursionlimit(50_000)  # it copies a graph recursively

    def run(case):
        graph = DAG(list(case["dag"]), di_edges=[(p, v) for v, (parents, _) in case["dag"].items() for p in parents])
        tables = {}
        for node, (parents, table) in case["dag"].items():
            graph.vertices[node].cardinality = 2
            tables[node] = TabularCPD(
                node, 2, np.reshape(table, (-1, 2)).T, parents or None, [2] * len(parents) or None
            )
        network = BayesianNetwork(graph, tables)
        return [effect(network, {case["do"]: state}, {case["target"]: 0}) for state in (0, 1)]

    return run


def ananke_fit():
    import pandas as pd
    from ananke.models.binary_nested import BinaryNestedModel

    def run(case):
        model = BinaryNestedModel(_ananke_graph(case))
        model.fit(pd.read_csv(case["data"]).value_counts().reset_index(name="count"))
        return [model.estimate({case["do"]: state}, {case["target"]: 0}) for state in (0, 1)]

    return run


ROUTES = {
    "causalq q": lambda: causalq_route("q"),
    "causalq DAG": lambda: causalq_route("cpt"),
    "causalq fit": lambda: causalq_route("graph"),
    "pyAgrum causal": agrum_causal,
    "pyAgrum DAG, lazy": lambda: agrum_dag("LazyPropagation"),
    "pyAgrum DAG, elimination": lambda: agrum_dag("VariableElimination"),
    "ananke q": ananke_q,
    "ananke DAG": ananke_dag,
    "ananke fit": ananke_fit,
}


def main(route, path, limit):
    import signal

    resource.setrlimit(resource.RLIMIT_DATA, (12 * 2**30,) * 2)
    run = ROUTES[route]()
    signal.alarm(int(limit))
    start = time.perf_counter()
    with open(path) as file:
        case = json.load(file)
    answer = run(case | {"hidden": set(case.get("hidden", ()))})
    seconds = time.perf_counter() - start - sum(UNTIMED)
    with open("/proc/self/status") as status:
        kilobytes = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(json.dumps({"seconds": seconds, "megabytes": kilobytes / 1024, "answer": list(map(float, answer))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
