"""Write formats.sas7bcat.gz with ReadStat's own writer, which pyreadstat holds but does not wrap."""

import ctypes as c
import gzip
from pathlib import Path

from pyreadstat import _readstat_writer

STRING = 0
DOUBLE = 5

readstat = c.CDLL(_readstat_writer.__file__)
readstat.readstat_writer_init.restype = c.c_void_p
readstat.readstat_add_label_set.restype = c.c_void_p
pieces = []


@c.CFUNCTYPE(c.c_ssize_t, c.c_void_p, c.c_size_t, c.c_void_p)
def keep(data, size, _):
    pieces.append(c.string_at(data, size))
    return size


writer = c.c_void_p(readstat.readstat_writer_init())
readstat.readstat_set_data_writer(writer, keep)
arm = c.c_void_p(readstat.readstat_add_label_set(writer, DOUBLE, b"ARM"))
readstat.readstat_label_double_value(arm, c.c_double(1), b"placebo")
readstat.readstat_label_double_value(arm, c.c_double(2), b"drug")
sex = c.c_void_p(readstat.readstat_add_label_set(writer, STRING, b"$SEX"))
readstat.readstat_label_string_value(sex, b"F", b"female")
readstat.readstat_label_string_value(sex, b"M", b"male")
readstat.readstat_begin_writing_sas7bcat(writer, None)
readstat.readstat_end_writing(writer)
Path(__file__).with_name("formats.sas7bcat.gz").write_bytes(gzip.compress(b"".join(pieces), mtime=0))
