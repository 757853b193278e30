"""Decode and split a text file."""

import codecs
import csv
import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from whalecore.errors import InputError
from whalecore.reader import codepages

SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference: commas and spaces also occur inside numbers
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(content: bytes) -> str:
    """The form of Unicode that the first bytes of a file suggest."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:4000]
    if encoding == "utf-8" and head.count(0) > len(head) / 8:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return encoding


def decode(content: bytes, name: str) -> str:
    """A file's text."""
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeError:
        text = content.decode("latin-1" if b"\0" in content else codepages.guess(content, name), errors="replace")
    if "\0" in text:
        raise InputError(f"{name}: this is neither text nor an Excel workbook; save it as CSV in UTF-8")
    return text


def split(text: str, separator: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and fields. Unless ``strict``, a fault in the quoting just ends the rows."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for values in reader:
            # A cell may hold a line break, but one that holds whole rows comes from a stray quotation mark.
            spill = "".join(value for value in values if "\n" in value)
            if strict and len(values) > 1 and spill.count(separator) >= max(2, len(values)):
                raise csv.Error("a quotation mark is never closed")
            yield line, values
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name}, row {line}: {error}") from error


def running_size(file: BinaryIO, encoding: str, separator: str) -> Iterator[tuple[int, int]]:
    """The rows and cells so far, a megabyte at a time, without parsing or keeping any of them."""
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    mark = separator.encode()
    rows = cells = 0
    quoted, unfinished = False, b""
    while piece := file.read(2**20):
        if encoding != "utf-8":
            piece = decoder.decode(piece).encode()
        if quoted or b'"' in piece:
            codes = np.frombuffer(piece, np.uint8)
            quotes = codes == ord('"')
            inside = np.logical_xor.accumulate(quotes) ^ quoted
            quoted = bool(inside[-1:].any())
            piece = (codes * (quotes | ~inside)).tobytes()  # what is quoted becomes zeros, which separate nothing
        *lines, unfinished = (unfinished + piece).replace(b"\r", b"\n").split(b"\n")
        if len(unfinished) > 2**20:
            lines, unfinished = [*lines, unfinished], b""
        filled = list(filter(None, (line.rstrip(mark + b' \t"') for line in filter(None, lines))))
        joined = mark.join(filled)
        rows += len(filled)
        cells += len(joined.split()) if separator == " " else joined.count(mark)
        yield rows, cells
