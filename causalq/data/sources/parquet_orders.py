"""Recover the order of an ordered categorical in a Parquet file, which polars does not report.

That a column is ordered is said by the Arrow schema or by pandas' metadata, both in the file's footer. The order itself
is that of the dictionary page, with which the column starts in each row group. We only find that page: polars
decompresses and decodes it. The numbers of the fields are those of Parquet's parquet.thrift and Arrow's Schema.fbs.
The footer and the pages' headers are in Thrift's compact protocol, whose reader and writer come last.
"""

import base64
import io
import json
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import IO, Any, NamedTuple

import polars as pl

_MAGIC = b"PAR1"
_DATA_PAGE = 0
_DICTIONARY_PAGE = 2
_PLAIN = 0
_PLAIN_DICTIONARY = 2
_RLE = 3
_RLE_DICTIONARY = 8
_BYTE_ARRAY = 6
_REQUIRED = 0


class _Chunk(NamedTuple):
    """A chunk is the part of one column that is in one row group."""

    first_row: int
    rows: int
    codec: int
    offset: int  # of its first page
    has_dictionary: bool
    has_plain_pages: bool  # a writer gives up on its dictionary if that changes or grows too large


class _Dictionary(NamedTuple):
    """This is a dictionary page as it is stored, still compressed."""

    entries: int
    codec: int
    uncompressed_size: int
    content: bytes


def category_orders(
    file: IO[bytes], scan: pl.LazyFrame, metadata: Mapping[str, str], titles: Sequence[str]
) -> dict[str, list[str]]:
    """Return the categories of each ordered column among `titles`; the list is empty if the file did not keep them."""
    schema = scan.collect_schema()
    texts = {title for title in titles if schema[title] in (pl.Categorical, pl.String, pl.Binary)}
    ordered: set[str] = set()
    if "ARROW:schema" in metadata:
        ordered, metadata = _read_arrow_schema(metadata["ARROW:schema"])
        ordered &= texts
    if "pandas" in metadata:
        ordered |= _ordered_in_pandas(metadata["pandas"])
    titles = [title for title in titles if title in ordered]
    if not titles:
        return {}
    orders = {}
    for title, chunks in _chunks(file, titles).items():
        for chunk in chunks:
            _check_counts(file, chunk)
        is_kept = title in texts and all(chunk.has_dictionary for chunk in chunks)
        orders[title] = _categories(file, scan.select(pl.nth(schema.names().index(title))), chunks) if is_kept else []
    return orders


def category_levels(file: IO[bytes], scan: pl.LazyFrame, titles: Sequence[str]) -> dict[str, list[str]]:
    """Return the categories of each unordered categorical among `titles`, if its dictionaries have them all."""
    schema = scan.collect_schema()
    titles = [title for title in titles if schema[title] in (pl.Categorical, pl.String)]
    if not titles or _footer(file).get(6, b"").startswith(b"Polars"):  # FileMetaData.created_by; it keeps no order
        return {}
    levels = {}
    for title, chunks in _chunks(file, titles).items():
        if all(chunk.has_dictionary and not chunk.has_plain_pages for chunk in chunks):
            levels[title] = _categories(file, scan.select(pl.nth(schema.names().index(title))), chunks)
    return levels


def _ordered_in_pandas(metadata: str) -> set[str]:
    columns = json.loads(metadata)["columns"]
    return {each.get("field_name", each["name"]) for each in columns if (each.get("metadata") or {}).get("ordered")}


def _read_arrow_schema(encoded_schema: str) -> tuple[set[str], dict[str, str]]:
    """Return the ordered fields and the metadata of an Arrow schema, which is a FlatBuffers message in base 64."""
    # The message follows its length, and since Arrow 0.15 a marker before that.
    message = base64.b64decode(encoded_schema).removeprefix(b"\xff\xff\xff\xff")[4:]

    def number(layout: str, at: int) -> int:
        return int(struct.unpack_from(layout, message, at)[0])

    def follow(at: int) -> int:
        return at + number("<I", at)

    def member(table: int, index: int) -> int:
        """Return where a member of a table is, or 0 if it is absent."""
        offsets = table - number("<i", table)
        slot = 4 + 2 * index
        offset = number("<H", offsets + slot) if slot < number("<H", offsets) else 0
        return table + offset if offset else 0

    def content(at: int, item_size: int) -> range:
        """Return where each item is of the vector that a member points to; an absent one is empty."""
        start = follow(at) + 4
        return range(start, start + item_size * number("<I", start - 4), item_size) if at else range(0)

    def text(at: int) -> str:
        span = content(at, 1)
        return message[span.start : span.stop].decode(errors="replace")

    schema = follow(member(follow(0), 2))  # Message.header
    ordered = set()
    for field in map(follow, content(member(schema, 1), 4)):  # Schema.fields
        dictionary = member(field, 4)  # Field.dictionary
        is_ordered = dictionary and member(follow(dictionary), 2)  # DictionaryEncoding.isOrdered
        if is_ordered and message[is_ordered]:
            ordered.add(text(member(field, 0)))  # Field.name
    pairs = map(follow, content(member(schema, 2), 4))  # Schema.custom_metadata
    return ordered, {text(member(pair, 0)): text(member(pair, 1)) for pair in pairs}


def _footer(file: IO[bytes]) -> Struct:
    file.seek(-8, io.SEEK_END)
    footer_size = int.from_bytes(file.read(4), "little")
    file.seek(-8 - footer_size, io.SEEK_END)
    return read_struct(file)


def _chunks(file: IO[bytes], titles: Sequence[str]) -> dict[str, list[_Chunk]]:
    """Return the chunks of each of these columns, as the file's footer describes them."""
    titles_by_path = {(title.encode(),): title for title in titles}
    chunks: dict[str, list[_Chunk]] = {title: [] for title in titles}
    first_row = 0
    for group in _footer(file)[4]:  # FileMetaData.row_groups
        columns = group[1]
        rows = group[3]
        for column in (each[3] for each in columns):  # ColumnChunk.meta_data
            path = column[3]
            codec = column[4]
            dictionary_offset = column.get(11, 0)
            page_counts = column.get(13, ())
            if tuple(path) in titles_by_path:
                encodings = {each[2] for each in page_counts if each[1] != _DICTIONARY_PAGE}
                has_plain_pages = not encodings <= {_PLAIN_DICTIONARY, _RLE_DICTIONARY}
                offset = dictionary_offset if dictionary_offset else column[9]  # data_page_offset
                chunk = _Chunk(first_row, rows, codec, offset, bool(dictionary_offset), has_plain_pages)
                chunks[titles_by_path[tuple(path)]].append(chunk)
        first_row += rows
    return chunks


def _check_counts(file: IO[bytes], chunk: _Chunk) -> None:
    """Refuse a page whose count of values is damaged, for which polars would abort the process as out of memory."""
    file.seek(chunk.offset)
    rows_left = chunk.rows
    while rows_left > 0:
        header = read_struct(file)
        data_page = header.get(5, header.get(8))  # the header of a data page, of version 1 or 2
        size = header[3]
        values = 0 if data_page is None else data_page[1]
        if size < 0 or not 0 <= values <= rows_left:
            raise ValueError("the header of a page is damaged")
        file.seek(size, io.SEEK_CUR)
        rows_left -= values


def _categories(file: IO[bytes], column: pl.LazyFrame, chunks: Sequence[_Chunk]) -> list[str]:
    """Return the entries of a column's dictionaries in order, and any values stored outside them as they come."""
    is_binary = column.collect_schema().dtypes() == [pl.Binary]
    decode = lru_cache(maxsize=1)(_decode)  # as a rule, every row group has the same dictionary
    categories: dict[str, None] = {}
    for chunk in chunks:
        entries = decode(_read_dictionary(file, chunk))
        categories |= dict.fromkeys(str(entry) if is_binary else entry.decode() for entry in entries)
        if chunk.has_plain_pages:
            values = column.slice(chunk.first_row, chunk.rows).drop_nulls().unique(maintain_order=True).collect()
            categories |= dict.fromkeys(map(str, values.to_series()))
    return list(categories)


def _read_dictionary(file: IO[bytes], chunk: _Chunk) -> _Dictionary:
    file.seek(chunk.offset)
    header = read_struct(file)
    kind = header[1]
    uncompressed_size = header[2]
    size = header[3]
    entries = header[7][1] if kind == _DICTIONARY_PAGE else -1
    # An entry takes at least four bytes. polars would abort if it could not allocate for a count that is damaged.
    if not 0 <= 4 * entries <= uncompressed_size < 2**31:
        raise ValueError("a dictionary page is damaged")
    return _Dictionary(entries, chunk.codec, uncompressed_size, read_exactly(file, size))


def _decode(dictionary: _Dictionary) -> list[bytes]:
    """Return the entries of a dictionary page.

    Its content is also that of a data page of a column without nulls, so polars reads it as a file of that one page.
    """
    entries, codec, uncompressed_size, content = dictionary
    if not entries:
        return []
    header = encode(
        {1: _DATA_PAGE, 2: uncompressed_size, 3: len(content), 5: {1: entries, 2: _PLAIN, 3: _RLE, 4: _RLE}}
    )
    rows = Int64(entries)
    start = Int64(len(_MAGIC))
    full_size = Int64(len(header) + uncompressed_size)
    size = Int64(len(header) + len(content))
    column: Struct = {1: _BYTE_ARRAY, 2: [_PLAIN], 3: [b"entry"], 4: codec, 5: rows, 6: full_size, 7: size, 9: start}
    schema = [{4: b"root", 5: 1}, {1: _BYTE_ARRAY, 3: _REQUIRED, 4: b"entry"}]
    group = {1: [{2: start, 3: column}], 2: full_size, 3: rows}
    footer = encode({1: 1, 2: schema, 3: rows, 4: [group]})
    file = _MAGIC + header + content + footer + len(footer).to_bytes(4, "little") + _MAGIC
    return pl.read_parquet(io.BytesIO(file)).to_series().to_list()


# Read and write Thrift's compact protocol, in which Parquet stores its footer and the header of each page.
#
# A struct is a dict from the number of each field to its value. The protocol is specified in
# doc/specs/thrift-compact-protocol.md of Apache Thrift.

Struct = dict[int, Any]

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET = range(1, 11)
_STRUCT = 12


class Int64(int):
    """This integer is written as an i64, where a plain int is written as an i32."""


_KINDS = {int: _I32, Int64: _I64, bytes: _BINARY, list: _LIST, dict: _STRUCT}


def read_struct(stream: IO[bytes]) -> Struct:
    """Read the struct that starts at the stream's position. Raise ValueError if the bytes are not one."""
    fields = {}
    number = 0
    while header := _read_byte(stream):
        step, kind = divmod(header, 16)
        number = number + step if step else _read_value(stream, _I16)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _read_value(stream, kind)
    return fields


def _read_value(stream: IO[bytes], kind: int) -> Any:
    if kind in (_I16, _I32, _I64):
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _STRUCT:
        return read_struct(stream)
    if kind in (_LIST, _SET):
        size, item_kind = divmod(_read_byte(stream), 16)
        return [_read_value(stream, item_kind) for _ in range(size if size < 15 else _read_varint(stream))]
    if kind in (_BINARY, _DOUBLE):
        return read_exactly(stream, 8 if kind == _DOUBLE else _read_varint(stream))
    if kind in (_TRUE, _FALSE, _BYTE):
        return _read_byte(stream)
    raise ValueError("its metadata are damaged")  # Parquet has no maps


def _read_varint(stream: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 64, 7):
        byte = _read_byte(stream)
        number |= (byte & 127) << shift
        if byte < 128:
            return number
    raise ValueError("its metadata are damaged")


def _read_byte(stream: IO[bytes]) -> int:
    if byte := stream.read(1):
        return byte[0]
    raise ValueError("it ends too soon")


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    """Read `size` bytes, or raise ValueError. Parquet's sizes fit an i32, so a larger one is not even tried."""
    if 0 <= size < 2**31 and len(content := stream.read(size)) == size:
        return content
    raise ValueError("it ends too soon")


def encode(value: Struct | list[Any] | bytes | int) -> bytes:
    """Return the bytes of a value. Lists hold 1 to 14 items, and the numbers of fields rise by at most 15."""
    if isinstance(value, dict):
        content = b""
        previous = 0
        for number, field in value.items():
            content += bytes([(number - previous) * 16 + _KINDS[type(field)]]) + encode(field)
            previous = number
        return content + b"\0"
    if isinstance(value, list):
        return bytes([len(value) * 16 + _KINDS[type(value[0])]]) + b"".join(map(encode, value))
    if isinstance(value, bytes):
        return _varint(len(value)) + value
    return _varint(2 * value if value >= 0 else -2 * value - 1)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
