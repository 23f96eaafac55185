"""The sizes, colours and fonts that all plots share, and the room that a text takes. Lengths are in points.

matplotlib is imported only within functions, since `painting` must load it first, without the user's MPLBACKEND.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

lazy from matplotlib.font_manager import FontProperties
lazy from matplotlib.textpath import text_to_path

from causalq.words import printable, shortened

WIDTH = 252  # of a panel: 3.5 inches, one column of a journal
MARGIN = 14  # at each side of it, where the outermost number of an axis may reach
ROOM = WIDTH - 2 * MARGIN
TOP = 6
SIZE = 8.5
TITLE_SIZE = 9.5
KEY_SIZE = 7.5
LINE = 11.5  # from one line of text to the next
POINTS_PER_INCH = 72
INK = "#1A1A1A"
GREY = "#555555"
BLUE = "#0072B2"
PALE_BLUE = "#8CCBF0"
VERMILION = "#D55E00"

_OWN_FONT = "DejaVu Sans"  # matplotlib brings it along
_LONGEST_LABEL = 600  # characters; about twelve lines


class Fonts(NamedTuple):
    families: list[str]
    missing: str  # the characters that no font of this machine has


def fonts_for(texts: Iterable[str]) -> Fonts:
    """Return the plot's own font, and as many others as the characters of some texts need."""
    from matplotlib import font_manager

    own = font_manager.get_font(font_manager.findfont(_OWN_FONT))
    missing = sorted({letter for text in texts for letter in printable(text) if not own.get_char_index(ord(letter))})
    families = [_OWN_FONT]
    for family in sorted(font_manager.get_font_names()):
        if not missing:
            break
        if family.startswith("Last Resort"):  # it has a box for every character
            continue
        with suppress(OSError, RuntimeError, ValueError):
            path = font_manager.findfont(FontProperties(family=[family]), fallback_to_default=False)
            font = font_manager.get_font(path)
            still = [letter for letter in missing if not font.get_char_index(ord(letter))]
            if len(still) < len(missing):
                families.append(family)
            missing = still
    return Fonts(families, "".join(missing))


def width_of(text: str, size: float, weight: str = "normal") -> float:
    width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=size, weight=weight), False)
    return float(width)


def wrapped(text: str, room: float, size: float, weight: str = "normal") -> list[str]:
    """Break a text into lines at spaces, and within a word that is longer than a line."""
    rest = printable(shortened(text, _LONGEST_LABEL))
    lines = []
    while (width := width_of(rest, size, weight)) > room and len(rest) > 1:
        end = min(int(len(rest) * room / width) + 1, len(rest) - 1)
        while end > 1 and width_of(rest[:end], size, weight) > room:
            end -= 1
        space = rest.rfind(" ", 1, end + 1)
        end = space if space > 0 else end
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines, rest] if rest else lines
