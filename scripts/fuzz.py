"""Fuzz the readers: any bytes must give a result or one of causalq's own errors, never a traceback or a hang.

    python scripts/fuzz.py [--cases 100000] [--seed 0] [--keep FOLDER] [--only .rds,.xpt]

It damages the examples, written in every format, and files of policies and of cases. It also draws expressions at
random (.sql), and damages a raw file that `estimate` reads through some (.raw). A model that loads must also survive
being saved and read back.
"""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyreadstat

import causalq
from causalq.data.batch import Wanted
from causalq.data.sources.opening import opened
from causalq.files import streams

MODELS = Path(__file__).resolve().parents[1] / "models"
SECONDS = 10
DATA = (".csv", ".table", ".zip", ".xlsx", ".parquet", ".dta", ".sav", ".por", ".xpt", ".folder")
SAVED = MODELS.parent / "tests/data/saved"  # files that only R or ReadStat can write
SAVED_KINDS = (".rds", ".rda", ".RData", ".sas7bdat", ".sas7bcat", ".xpt8")
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"'#%&()*,-./0159:;<=>?@[\\]{|}~!\x80\xff"),
    *b"-> <-> <- -- /* */ // &a *a --- 1e999 nan -0 null true [[ ]] {} [] table default property strict graph".split(),
    *(text.encode() for text in ("é", "→", "“", "”", "\u2028", "\ufeff", "²", "٣", "\\ud800", "9" * 5000, "\n  ")),
    *(b"\n%b: " % key for key in b"q cpt latent fixed query positions name causalq variables edges".split()),
    *b"[t] [t-1] [t+1] [0] event censoring numeric spline( waves: labels:".split(),
]

RAW = "arm;age;sex;seen;left;ok;none\n" + "".join(
    f"{i % 2};{20 + i},5;{' FM'[i % 3]};2020-01-{1 + i % 28:02};{13 + i % 9}/03/2021;{i % 5 > 0};\n" for i in range(40)
)
ATOMS = ["arm", "age", "sex", "seen", '"left"', "ok", "none", "0", "1", "-2.5", "1e308", "true", "null"]
ATOMS += ["'F'", "''", "'2020-01-05'", "'%d'", '"M"']
FORMS = [f"{{}} {sign} {{}}" for sign in (*"+-*/%^=<&", "<>", ">=", "and", "or", "||", "like")]
FORMS += ["({})", "-{}", "not {}", "{} is null", "{} is true", "{} in ({}, {})", "{} between {} and {}", "{} < {} < {}"]
FORMS += ["case when {} then {} else {} end", "case {} when {} then {} end", "{}::text", "{}::int", "{}::date"]
FORMS += [f"{name}({{}})" for name in ("ln", "exp", "round", "year", "day", "date", "length", "lower", "sign")]
FORMS += [f"{name}({{}}, {{}})" for name in ("coalesce", "nullif", "greatest", "concat", "round", "left", "date")]
FORMS += [f"{name}({{}}, {{}}, {{}})" for name in ("if", "ifelse", "substr", "replace", "split_part")]

# Formats that causalq reads and does not write, and forms that it never writes.
TYPED = [
    (
        ".yaml",
        'variables: ["a;b"]\nlatent: ~\nedges:\n  - a;b -> {x y}; x -> y [dir=both]\n  - "u [l]; u -> x # c"\n---\n',
    ),
    (".json", '{"edges": ["dag { x [e] s [selected] x -> {y s} }", "z -> {x, \\"y\\"};\\nw -> z"]}'),
    (".txt", "# arrows\n1. blood pressure -> {x y}\nx -> m -> y, x <-> y\nu [latent]; u -> m\n"),
    (".txt", "x -> m m -> y x <-> y"),
    (
        ".txt",
        "Graph Nodes:\nx;(u);y\n\nGraph Edges:\n1. u --> x dd nl\n2. x <-> y [no edge]:0.1;\n\nGraph Attributes:\n",
    ),
    (
        ".R",
        'g <- dagify(y ~ `a b` + (~x), x ~~ u, latent = c("u"),\n coords = list(x = c(y = 1), y = c(y = 2))) |> f()',
    ),
    (
        ".gml",
        'graph [ directed 1 node [ id 0 label "&#233;" observed "no" ] node [ id "y" graphics [ x 1 y 2 ] ]\n'
        'node [ id 2 ] edge [ source 0 target "y" ] edge [ source 2 target "y" dir "both" ] ]',
    ),
    (".dot", "strict digraph { # c\n U [shape=point]; U -> {x y} # y <- x\n}"),
    (".bif", "variable a { type discrete [2] { (0,5], [5;9[ }; } probability (a) { table 0.5, 0.5; }"),
    (".txt", "  a b\na 0 1\nb 0 0\n"),
    (
        ".yaml",
        "variables: {c: numeric, n: {link: log}, y: {time: years, event: cause}}\nlabels: {y: relapse}\n"
        "edges: ['c -> {x n y}', x -> y]\nregressions: ['n ~ spline(c, 3) + log(c + 1)']\n",
    ),
    (
        ".yaml",
        "waves: 3\nlabels: {x: dose}\nedges: ['x[t-1] -> x[t] -> y[t]', 'x[0] <-> x[1]', 'w -> y[t]']\n"
        "regressions: ['y[t] ~ x[t] * w']\n",
    ),
]


RULES = "never: {M: 0}\nby E:\n  M | E: {E=0: 0, E=1: [0.5, 0.5]}\nlottery: {M: [0.3, 0.7], E: 1}\nas is: {}\n"
FURTHER = [
    (".policies.yaml", RULES),
    (".policies.json", '{"never": {"M": "0"}, "by both": {"M | X, E": [[1, 0], [0, 1], [0.5, 0.5], [0.2, 0.8]]}}'),
    (".cases.csv", 'id,X,E\n1,0,1\n2,,1\n"3",1.0,NA\n\n4,1,0\n\n'),
]
WISCONSIN = causalq.load(MODELS / "wisconsin.yaml")


def samples(folder):
    """Pairs of an extension and the bytes of a valid file."""
    found = [(path.suffix, path.read_bytes()) for path in sorted(MODELS.iterdir())]
    found += [(suffix, text.encode()) for suffix, text in TYPED + FURTHER * 2] * 2
    for name in ("figure2a.yaml", "confounded.dagitty", "back_door.json", "dose.yaml", "nhefs.yaml"):
        for suffix in (".yaml", ".json", ".dagitty", ".dot", ".bif"):
            with suppress(causalq.InputError):
                causalq.save(causalq.load(MODELS / name), folder / f"sample{suffix}")
                found += [(suffix, (folder / f"sample{suffix}").read_bytes())] * 2
    gaps = causalq.fit(causalq.Model(["a -> c <- b"]), {"a": [0, 0, 1], "b": [0, 1, 0], "c": [0, 1, 1]}).model
    for suffix in (".yaml", ".bif"):
        causalq.save(gaps, folder / f"sample{suffix}")
        found.append((suffix, (folder / f"sample{suffix}").read_bytes()))
    return [*found, *data_samples(folder), *[(".raw", RAW.encode()), (".sql", b"age > 1")] * 4]


def data_samples(folder):
    counts, path = pd.read_csv(MODELS / "wisconsin.csv"), str(folder / "sample.xlsx")  # pandas asks for this extension
    labels = {"M": {0: "not", 1: "drafted"}}
    ordered = counts.assign(M=pd.Categorical.from_codes(counts.M, ["not", "drafted"], ordered=True))
    writers = {
        ".table": lambda: counts.to_csv(path, sep=" ", index_label=False),
        ".zip": lambda: counts.to_csv(path, compression="zip"),
        ".xlsx": lambda: counts.set_index(["X", "E"]).to_excel(path, engine="xlsxwriter"),
        ".parquet": lambda: ordered.to_parquet(path),
        ".dta": lambda: pyreadstat.write_dta(counts, path, variable_value_labels=labels),
        ".sav": lambda: pyreadstat.write_sav(counts, path, variable_value_labels=labels),
        ".por": lambda: pyreadstat.write_por(counts.rename(columns=str.upper), path),
        ".xpt": lambda: pyreadstat.write_xport(counts, path, file_format_version=5),
        ".folder": lambda: ordered.assign(E=pd.Categorical(counts.E.astype(str))).to_parquet(path),
    }
    found = []
    for suffix, write in writers.items():
        write()
        found += [(suffix, Path(path).read_bytes())] * 2
    for saved in sorted(SAVED.iterdir()):
        suffix = Path(saved.name.removesuffix(".gz")).suffix.replace(".xpt", ".xpt8")
        if suffix in SAVED_KINDS and not saved.name.startswith(("plain_bzip2", "plain_xz", "plain_gzip")):
            with streams.opened(saved) as stream:  # unpacked, or else the damage would only ever reach gzip
                found.append((suffix, stream.read()))
    return found


def overwritten(content, rng):
    """Change some bytes and move none, since a binary file of another length is mostly refused at once."""
    changed = bytearray(content)
    places = [at for at, byte in enumerate(content) if byte] or [0]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = max(rng.choice(places) - rng.choice([0, 0, 1, 3]), 0)
        changed[at] = rng.choice([0, 1, 127, 128, 255, rng.randrange(256)])
    return bytes(changed)


def read_every_column(path):
    with opened(path, None, Wanted([]), []) as source:
        titles = list(source.header)
    with opened(path, None, Wanted([], optional=titles), []) as source:
        list(source)


def in_a_folder(path):
    """Return a folder of Parquet files, of which this is the second."""
    folder = path.with_name("parts")
    for year in (2020, 2021):
        (folder / f"year={year}").mkdir(parents=True, exist_ok=True)
    pd.read_csv(MODELS / "wisconsin.csv", dtype={"M": str, "E": str}).to_parquet(folder / "year=2020/0.parquet")
    shutil.copy(path, folder / "year=2021/0.parquet")
    return folder


def beside_its_data(catalog):
    """Return a SAS data set that takes its labels from this catalog."""
    folder = catalog.with_name("library")
    folder.mkdir(exist_ok=True)
    shutil.copy(catalog, folder / "formats.sas7bcat")
    return shutil.copy(SAVED / "trial.sas7bdat.gz", folder)


def damaged(content, others, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 20, 200])
        other = rng.choice(others)[1]
        at = rng.randrange(len(other))
        patches = [
            b"",
            rng.choice(SCRAPS),
            rng.choice(SCRAPS),
            other[at : at + 30],
            content[start:end] * 3,
            rng.randbytes(1),
        ]
        content = content[:start] + rng.choice(patches) + content[end:]
    return content


def expression(rng, depth=3):
    if not depth or rng.random() < 0.25:
        return rng.choice(ATOMS)
    return rng.choice(FORMS).format(*(expression(rng, depth - 1) for _ in range(3)))


def compute(path):
    """Take a file's text as a definition, and as a filter."""
    path.with_name("raw.csv").write_text(RAW)
    text = path.read_text(errors="replace")
    ask = {"data": path.with_name("raw.csv"), "method": "frequencies"}
    with suppress(causalq.CausalqError):
        causalq.eid(causalq.Model(variables=["arm"]), "arm", where=text, **ask)
    causalq.eid(causalq.Model(variables=["new"]), "new", define={"new": text}, **ask)


def exercise(path):
    """True if the file was accepted."""
    try:
        if path.suffix == ".sql":
            compute(path)
            return True
        if path.suffix == ".raw":
            rows = {"define": 'days = "left" - seen', "where": "sex = 'F' or age > 25", "method": "regression"}
            str(causalq.estimate(path, "arm", "days", adjust=["a*", "ok"], **rows))
            return True
        if ".policies" in path.suffixes:
            causalq.eid(WISCONSIN, "Y", policies=path)
            return True
        if ".cases" in path.suffixes:
            causalq.eid(WISCONSIN, "Y", do="M", given=["X", "E"], cases=path).to_dict()
            return True
        if path.suffix in SAVED_KINDS:
            read_every_column(beside_its_data(path) if path.suffix == ".sas7bcat" else path)
            return True
        if path.suffix in DATA:
            path = in_a_folder(path) if path.suffix == ".folder" else path
            causalq.fit(causalq.Model(["X -> E -> M -> Y"]), path, count="count")
            return True
        model = causalq.load(path)
        causalq.validate(model)
    except causalq.CausalqError:
        return False
    causalq.save(model, path.with_name("again.yaml"))
    again = causalq.load(path.with_name("again.yaml"))
    assert (again.edges, again.variables) == (model.edges, model.variables), "the round trip changed the model"
    return True


def hang(*_):
    raise RuntimeError(f"no answer in {SECONDS} seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the files that show a fault")
    parser.add_argument("--only", help="the extensions to try, with commas between")
    options = parser.parse_args()
    rng, accepted, faults = random.Random(options.seed), 0, set()
    signal.signal(signal.SIGALRM, hang)
    with tempfile.TemporaryDirectory() as folder:
        valid = samples(Path(folder))
        chosen = [each for each in valid if not options.only or each[0] in options.only.split(",")]
        for case in range(options.cases):
            suffix, content = rng.choice(chosen)
            path = Path(folder, "case" + (suffix if rng.random() < 0.9 else ".txt"))
            stays_as_long = suffix in DATA + SAVED_KINDS and rng.random() < 0.5
            content = expression(rng).encode() if suffix == ".sql" else content
            if suffix != ".sql" or rng.random() < 0.2:
                content = overwritten(content, rng) if stays_as_long else damaged(content, valid, rng)
            path.write_bytes(content)
            signal.alarm(SECONDS)
            try:
                accepted += exercise(path)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # a panic in a Rust library is no Exception
                frame = traceback.extract_tb(error.__traceback__)[-1]
                if (frame.filename, frame.lineno) not in faults:
                    faults.add((frame.filename, frame.lineno))
                    print(f"case {case}{path.suffix}: {error!r:.200} at {frame.filename}:{frame.lineno}")
                    if options.keep:
                        (options.keep / f"{case}{suffix}").write_bytes(path.read_bytes())
            signal.alarm(0)
    print(f"{options.cases} cases, {accepted} accepted, {len(faults)} faults")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
