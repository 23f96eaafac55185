"""Turn an offset in the text of a file into the `file:line: ` that starts a message."""

from typing import NamedTuple

from causalq.errors import InputError


class Lines(NamedTuple):
    name: str
    text: str

    def place(self, offset: int) -> str:
        line = self.text.count("\n", 0, offset) + 1
        return f"{self.name}:{line}: "

    def error(self, offset: int, message: object) -> InputError:
        return InputError(f"{self.place(offset)}{message}")
