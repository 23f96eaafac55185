"""The benchmark's measurements as Markdown tables and a plot."""

from math import inf

# Routes that know only the observed variables, then those that are given the hidden ones as well.
OBSERVED, WHOLE = ["causalq q", "pyAgrum causal", "ananke q"], ["causalq DAG", "pyAgrum DAG", "ananke DAG"]
COLOURS = {"causalq": "#0072B2", "pyAgrum": "#D55E00", "ananke": "#009E73"}


def best(row, route):
    """The fastest of a route's variants; empty if it had dropped out at a smaller size."""
    runs = [run for name, run in row["results"].items() if name.startswith(route)]
    return min(runs, key=lambda run: run.get("seconds", inf), default={})


def seconds(row, route):
    return best(row, route).get("seconds", inf)


def _cell(run, limit):
    if "seconds" in run:
        return f"{run['seconds']:.2g} s, {run['megabytes']:.0f} MB"
    return {None: "-", "time": f"over {limit} s"}.get(run.get("failed"), "fails")


def _ratio(row, routes, limit):
    ours, theirs = seconds(row, routes[0]), min(seconds(row, route) for route in routes[1:])
    if ours == inf or (theirs == inf and any(best(row, r).get("failed", "time") != "time" for r in routes[1:])):
        return "-"
    ratio = float(f"{min(theirs, limit) / ours:.2g}")
    return f"{'over ' * (theirs == inf)}{ratio:,g}"


def _table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def _comparison(labelled, labels, routes, limit):
    rows = (
        [*label, *(_cell(best(row, route), limit) for route in routes), _ratio(row, routes, limit)]
        for label, row in labelled
    )
    return _table([*labels, *routes, "ratio"], rows)


def tables(results, limit):
    families = results["families"]
    labelled = [
        ((name, f"{row['nodes']:,}", f"{row['width']:.1f}"), row) for name in families for row in families[name]
    ]
    parts = [_comparison(labelled, ["family", "nodes", "width"], routes, limit) for routes in (OBSERVED, WHOLE)]
    largest = (
        [
            name,
            *(
                f"{max((r['nodes'] for r in rows if seconds(r, route) <= 10), default=0):,}"
                for route in OBSERVED + WHOLE
            ),
        ]
        for name, rows in families.items()
    )
    parts.append(_table(["most nodes in 10 s", *OBSERVED, *WHOLE], largest))
    parts.append(
        _comparison([((row["nodes"],), row) for row in results["fit"]], ["nodes"], ["causalq fit", "ananke fit"], limit)
    )
    return "\n\n".join(parts) + "\n"


def plot(families, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    panels = [(name, "nodes") for name in ("ladder", "front doors", "ribbon", "grid")] + [
        ("grid", "width"),
        ("fan", "width"),
    ]
    figure = Figure(figsize=(10, 6.2), layout="constrained")
    grid = figure.subplots(2, 3, sharey=True)
    for axes, (name, against) in zip(grid.flat, panels, strict=True):
        for route in OBSERVED + WHOLE:
            points = [
                (row[against], seconds(row, route)) for row in families.get(name, ()) if seconds(row, route) < inf
            ]
            style = "o-" if route in OBSERVED else "s:"
            axes.plot(
                [x for x, _ in points],
                [y for _, y in points],
                style,
                color=COLOURS[route.split()[0]],
                label=route,
                ms=4,
            )
        axes.set(title=name, xlabel=against, yscale="log", xscale="log" if against == "nodes" else "linear")
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    figure.supylabel("seconds, after imports")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "causalq"}):
        figure.savefig(path, metadata={"Date": None})
