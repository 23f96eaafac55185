"""Choose the reader or the writer for a model file."""

import re
from importlib import import_module

from causalq.errors import InputError
from causalq.files import streams
from causalq.formats.native.document import read_document
from causalq.model.causal_model import CausalModel
from causalq.model.notation import ARROW
lazy from causalq.formats.foreign import refuse_graph_table
lazy from causalq.formats.native.layout import document_of

EXTENSIONS = {
    "yaml": "yaml",
    "yml": "yaml",
    "json": "json",
    "dagitty": "dagitty",
    "dag": "dagitty",
    "dot": "dot",
    "gv": "dot",
    "bif": "bif",
}
_READ_ONLY = {"gml": "gml"}
_MISNAMED = {"dot": ("dagitty",), "dagitty": ("dagify", "tetrad"), "gml": ("dot",)}  # what an extension may hide
_NOT_MODELS = ("csv", "tsv", "xlsx", "parquet", "dta", "sav", "zip")
_PREAMBLE = r"(?:\s++|(?:#|//|library\s*\()[^\n]*+|/\*.*?\*/)*+"
_OPENINGS = {
    "dagitty": r"(?i:(?:strict\s+)?(?:dag|pdag|mag|pag)\b[^{:<>]{0,200}\{)"
    r"|(?:[\w.]+\s*(?:<-|=)\s*)?(?:dagitty::)?dagitty\s*\(",
    "gml": r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s++){0,9}graph\s*+\[\s*+(?:#[^\n]*+\s*+)*+\w++\s*+[^\s=]',
    "tetrad": r"(?i:Graph Nodes:)",
    "dot": r'(?i:(?:strict\s+)?(?:di)?graph\b(?!\s*:)(?:"[^"]*+"|#[^\n]*+|//[^\n]*+|(?!->|<-)[^{\[]){0,200}+\{)',
    "bif": r"(?:network|variable)\s(?:(?!->|<-)[^{:]){0,200}\{|probability\s*\([^{]{0,2000}\{",
    "json": r'\{\s*["“]',
    "yaml": r"""---|%YAML|\{?\s*+["']?\w++["']?[ \t]*+:(?:\s|\Z)""",
}
# Formats whose sign may come after any other text: the word to look for first, and the sign.
_SIGNS = {
    "yaml": ("edges", r"(?m)^[ \t]*+edges[ \t]*+:"),
    "tetrad": ("Graph Nodes:", r"(?m)^[ \t]*+Graph Nodes:"),
    "dagify": ("dagify", r"(?m)^[^#\n]*?\bdagify\s*+\("),
    "dagitty": ("dagitty", r"(?m)^[^#\n]*?\bdagitty\s*+\("),
}


def read_model(path: streams.Path) -> CausalModel:
    name = streams.label(path)
    extension = streams.extension(path)
    if extension in _NOT_MODELS:
        refuse_graph_table(path)
        raise InputError(f"{name}: this is a data file, and a model is due here; name the graph first, then the data")
    text, notes = streams.read_text(path)
    model = parse_model(text, name, (EXTENSIONS | _READ_ONLY).get(extension))
    return model.changed(notes=(*notes, *model.notes))


def detect(text: str) -> str:
    """Return the format that a text looks like."""
    for kind, opening in _OPENINGS.items():
        if re.match(f"(?s){_PREAMBLE}(?:{opening})", text):
            return kind
    for kind, (word, sign) in _SIGNS.items():
        if word in text and re.search(sign, text):
            return kind
    return "arrows" if ARROW.search(text) else "yaml"


def parse_model(text: str, name: str, kind: str | None = None) -> CausalModel:
    if kind is None or (kind in _MISNAMED and detect(text) in _MISNAMED[kind]):
        kind = detect(text)
    try:
        if kind in ("yaml", "json"):
            return read_document(import_module(f"causalq.formats.native.{kind}_file").parse(text, name))
        model: CausalModel = import_module(f"causalq.formats.tools.{kind}").read(text, name)
    except InputError:
        from causalq.formats.foreign import refuse_foreign

        refuse_foreign(text, name)
        raise
    return model


def format_for(path: streams.Path) -> str:
    kind = "yaml" if path == "-" else EXTENSIONS.get(streams.extension(path))
    if kind is None:
        raise InputError(
            f"{streams.label(path)}: the extension names no model format; use .yaml, .json, .dagitty, .dot or .bif"
        )
    return kind


def model_text(model: CausalModel, kind: str) -> tuple[str, list[str]]:
    """Return the text of a model in this format, and notes on what the format cannot hold."""
    if kind in ("yaml", "json"):
        return import_module(f"causalq.formats.native.{kind}_file").dump(document_of(model)), []
    module = "bif_writer" if kind == "bif" else kind
    written: tuple[str, list[str]] = import_module(f"causalq.formats.tools.{module}").write(model)
    return written
