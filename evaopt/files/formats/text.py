"""From stored bytes to text. The encoding is told by content, never by name."""

import codecs
from pathlib import Path

from evaopt.errors import InputError, warn

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STRAYS_AS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# UTF-32 comes first, since its mark starts like UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def to_text(path: Path, content: bytes) -> str:
    if content.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path}: this is an Excel workbook that is locked or in the old xls format. Save it as CSV.")
    # Files that were joined end to end have marks in the middle, and old exports end in Ctrl-Z.
    text = _decode(path, content).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save the table as CSV, in UTF-8.")
    return text


def _decode(path: Path, content: bytes) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in content:
            raise InputError(f"{path}: this is not readable text. Save the table as CSV, in UTF-8.") from None
        line = content.count(b"\n", 0, error.start) + 1
    warn(f"{path}, line {line}: not UTF-8, so read as Windows-1252. If names look wrong, save the file as UTF-8.")
    # Only the stray bytes, or one of them would garble the headers of a file that is otherwise UTF-8.
    return content.decode("utf-8", errors="surrogateescape").translate(_STRAYS_AS_1252)


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:400]
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[first::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"
