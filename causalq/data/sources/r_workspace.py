"""Let rdata pass over the few kinds of object that it does not know, so that a saved glm does not hide the data.

This rests on a private class of rdata's, so it is tried only where the public parser has failed. The numbers are those
of R's serialize.c.
"""

from typing import Any

from rdata import parser
from rdata.parser._xdr import ParserXDR

_RAW = 24
_HAS_ATTRIBUTES = 1 << 9
_BASE_NAMESPACE = 250
_UNBOUND_VALUE = 252


class _PassingParser(ParserXDR):  # type: ignore[misc]
    def parse_R_object(self, references: Any = None, repeats: Any = None, info_int: int | None = None) -> Any:
        if info_int is not None and parser.RObjectType(info_int) in parser._parser.BYTECODE_SPECIAL_SET:
            return super().parse_R_object(references, repeats, info_int)  # no flags are stored for these
        start = self.file.tell()
        flags = self.parse_int()
        if flags & 0xFF not in (_RAW, _BASE_NAMESPACE, _UNBOUND_VALUE):
            self.file.seek(start)
            return super().parse_R_object(references, repeats, info_int)
        if flags & 0xFF == _RAW:
            self.parse_string(self.parse_int())
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, repeats)
        return parser.RObject(parser.RObjectInfo(parser.RObjectType.RAW, False, False, False, 0, 0), None, None)


def parsed_in_part(stream: bytes, constructors: Any) -> Any:
    """Parse what follows the mark `X` of R's usual format."""
    reader = _PassingParser(memoryview(stream), expand_altrep=True, altrep_constructor_dict=constructors)
    parsed = reader.parse_all()
    reader.check_complete()
    return parsed
