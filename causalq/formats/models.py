"""Which reader or writer a model file gets."""

from __future__ import annotations

import re
from importlib import import_module

from causalq.errors import InputError
from causalq.formats import streams
from causalq.formats.document import read_document
from causalq.model.causal_model import CausalModel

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
_NOT_MODELS = ("csv", "tsv", "xlsx", "parquet")
_PREAMBLE = r"(?:\s++|(?:#|//|library\s*\()[^\n]*+|/\*.*?\*/)*+"
_OPENINGS = {
    "dagitty": r"(?i:(?:strict\s+)?(?:dag|pdag|mag|pag)\b[^{:]{0,200}\{)"
    r"|(?:[\w.]+\s*(?:<-|=)\s*)?(?:dagitty::)?dagitty\s*\(",
    "dot": r"(?i:(?:strict\s+)?(?:di)?graph\b(?!\s*:)[^{]{0,200}\{)",
    "bif": r"(?:network|variable)\s[^{:]{0,200}\{|probability\s*\(",
    "json": r'\{\s*["“]',
}


def read_model(path: streams.Path) -> CausalModel:
    name, extension = streams.label(path), streams.extension(path)
    if extension in _NOT_MODELS:
        raise InputError(f"{name}: this is a data file, and a model is due here; name the graph first, then the data")
    text, notes = streams.read_text(path)
    model = parse_model(text, name, EXTENSIONS.get(extension))
    return model.changed(notes=(*notes, *model.notes))


def detect(text: str) -> str:
    """The format that a text opens like."""
    return next((kind for kind, start in _OPENINGS.items() if re.match(f"(?s){_PREAMBLE}(?:{start})", text)), "yaml")


def parse_model(text: str, name: str, kind: str | None = None) -> CausalModel:
    if kind is None or (kind == "dot" and detect(text) == "dagitty"):
        kind = detect(text)
    if kind in ("yaml", "json"):
        return read_document(import_module(f"causalq.formats.{kind}_file").parse(text, name))
    model: CausalModel = import_module(f"causalq.formats.{kind}").read(text, name)
    return model


def format_for(path: streams.Path) -> str:
    kind = "yaml" if path == "-" else EXTENSIONS.get(streams.extension(path))
    if kind is None:
        raise InputError(
            f"{streams.label(path)}: the extension names no model format; use .yaml, .json, .dagitty, .dot or .bif"
        )
    return kind


def model_text(model: CausalModel, kind: str) -> tuple[str, list[str]]:
    """The file's text, and notes on what the format cannot hold."""
    if kind in ("yaml", "json"):
        from causalq.formats.layout import document_of

        return import_module(f"causalq.formats.{kind}_file").dump(document_of(model)), []
    written: tuple[str, list[str]] = import_module(f"causalq.formats.{kind}").write(model)
    return written
