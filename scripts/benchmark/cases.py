"""Writes each benchmark model as the files that the routes read."""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import families

# name: how to make it, and its sizes
FAMILIES = {
    "ladder": (families.ladder, [5, 15, 25, 100, 1000, 10_000, 100_000]),
    "front doors": (families.front_doors, [3, 10, 100, 1000, 10_000]),
    "ribbon": (families.ribbon, [3, 7, 15, 30, 100, 200]),
    "grid": (families.grid, [4, 8, 12, 16, 18, 20, 22, 24]),
    "fan": (families.fan, [5, 10, 15, 20, 25]),
}
FITTED_LADDERS, FITTED_ROWS = [4, 6, 8, 10, 12, 14], 200_000


def _write(path, content):
    path.write_text(json.dumps(content))
    return str(path)


def _for_peers(family):
    arcs = [edge.split(" <-> ") for edge in family.edges if "<->" in edge]
    dag = {node: (parents, table.tolist()) for node, (parents, table) in family.dag.items()}
    return {"dag": dag, "hidden": sorted(family.hidden), "arcs": arcs, "q": family.q}


def family_case(family, folder):
    """The case files by tool; each tool reads only what it needs."""
    query = {"do": family.do, "target": family.target}
    cpt = {f"{v} | {', '.join(parents)}": table.ravel().tolist() for v, (parents, table) in family.dag.items()}
    edges = [f"{p} -> {v}" for v, (parents, _) in family.dag.items() for p in parents]
    ours = query | {
        "q_file": _write(folder / "q.json", family.sections()),
        "cpt_file": _write(folder / "cpt.json", {"edges": edges, "cpt": cpt, "latent": sorted(family.hidden)}),
        "order": family.order,
    }
    peers = _for_peers(family)
    only_dag = _write(folder / "dag.json", query | peers | {"q": {}})
    return {
        "causalq": _write(folder / "ours.json", ours),
        "ananke q": _write(folder / "peers.json", query | peers),
        "": only_dag,
    }


def fit_case(family, rows, folder):
    rng, drawn = np.random.default_rng(0), {}
    for node, (parents, table) in family.dag.items():
        drawn[node] = (rng.random(rows) > table[(*(drawn[p] for p in parents), 0)]).astype(np.uint8)
    names = [node for node in drawn if node not in family.hidden]
    text = np.full((rows, 2 * len(names)), ord(","), np.uint8)
    text[:, ::2], text[:, -1] = np.stack([drawn[node] for node in names], 1) + ord("0"), ord("\n")
    (folder / "rows.csv").write_bytes(",".join(names).encode() + b"\n" + text.tobytes())
    case = {"do": family.do, "target": family.target, "data": str(folder / "rows.csv")}
    case["graph_file"] = _write(folder / "graph.json", {"edges": family.edges})
    return {"": _write(folder / "case.json", case | _for_peers(family))}


def plain_network(path, folder):
    """pyAgrum's reader takes only plain names, so both tools get the network with its states numbered."""
    (folder / "original.bif").write_bytes(gzip.decompress(path.read_bytes()))
    causalq.save(causalq.load(folder / "original.bif"), folder / "original.json")
    document = json.loads((folder / "original.json").read_text())
    variables = {name: [f"s{i}" for i in range(len(states))] for name, states in document["variables"].items()}
    cpt = {key: list(rows.values()) if isinstance(rows, dict) else rows for key, rows in document["cpt"].items()}
    causalq.save(causalq.Model(document["edges"], variables=variables, cpt=cpt), folder / "network.bif")
    return folder / "network.bif"
