"""A web page as a tree, read as a browser would read its tags."""

from html.parser import HTMLParser
from pathlib import Path
from xml.etree.ElementTree import TreeBuilder

VOID = {"meta", "link", "img", "wbr"}


class _Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        self.open.append(tag)
        if tag in VOID:
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        self.builder.data(data)


def parsed(text):
    reader = _Reader()
    reader.feed(text)
    assert not reader.open
    return reader.builder.close()


def opened(path="r.html"):
    return parsed(Path(path).read_text(encoding="utf-8"))


def words(element):
    return " ".join("".join(element.itertext()).split())


def part(page, name):
    """The words of the element with this id or class; None if there is none."""
    found = (each for each in page.iter() if name in (each.get("id"), *each.get("class", "").split()))
    return next(map(words, found), None)


def sections(page):
    return [section.get("id") for section in page.iter("section")]
