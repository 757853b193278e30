"""Decode and split a text file."""

import csv
import io
from collections.abc import Iterator

import chardet

from whalecore.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference: commas and spaces also occur inside numbers
# A table has few words to guess from. With more code pages in the list, Western headings such as km² are misread.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932")


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """A file's text."""
    encoding = encoding or chardet.detect(content, include_encodings=_ENCODINGS, max_bytes=len(content) + 1)["encoding"]
    if encoding is None:
        raise InputError(f"{name}: this is neither text nor an Excel workbook; save it as CSV in UTF-8")
    try:
        return content.decode(encoding)
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(f"{name}: {error}; name its encoding with encoding=, or save it as CSV in UTF-8") from error


def split(text: str, separator: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and fields. Unless ``strict``, a fault in the quoting just ends the rows."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a StringIO would take four bytes per character
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for values in reader:
            # A cell may hold a line break, but one that holds whole rows comes from a stray quotation mark.
            spill = "".join(value for value in values if "\n" in value) if reader.line_num > line else ""
            if strict and len(values) > 1 and spill.count(separator) >= max(2, len(values)):
                raise csv.Error("a quotation mark is never closed")
            yield line, values
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name}, row {line}: {error}") from error
