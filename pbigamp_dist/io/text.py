"""From bytes to lines, and from cells to numbers, as people save them.

An encoding is known by its mark or its zeros. Statistical detectors such as charset-normalizer need
letters, of which a table of numbers has few. Parsers such as Babel's must be told the locale,
and read neither complex numbers nor Fortran's exponents.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from typing import IO, Any

from ..errors import InputError
from .variable import ReadOptions, blamed

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What the UTF-8 decoder leaves for a byte that it cannot place, and that byte in Windows-1252.
_LEGACY = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}
_STRAY = re.compile("[\udc80-\udcff]")
BLOCK = 1 << 22

MISSING = {
    *("", "na", "n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
    *("n.a.", "n.a", "n.d.", "n/d", "k.a.", "\\n", "?", "-", "--", "---", ".", "..", "...", ":"),
    *("\u2013", "\u2014", "\u2026"),
}
# What a spreadsheet shows in place of a value that it cannot work out, in several languages.
_ERROR_CELL = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#(n/[ad]|nv|n/b|error)|err:\d{3}")
_CURRENCY = r"(?:us|[acr]|nz|hk)?\$|[€£¥₹₩₽₺₪]|usd|eur|gbp|chf|jpy|cny|kr\.?|zł"
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?:(?:{_CURRENCY}) ?(?P<after>[-+(]?[\d.,][\d.,' ]*\)?)"
    rf"|(?P<before>[\d.,][\d.,' e+-]*?) ?(?:%|{_CURRENCY}))(?(open)\))"
)
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(0xFEE0 + n): chr(n) for n in range(33, 127)}  # the full-width forms of East Asian text
)
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}[-+]|[-+]?){_REAL}j", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}


def unpacked(path: str) -> IO[bytes]:
    with open(path, "rb") as file:
        start = file.read(6)
    return next((x for magic, x in _UNPACKERS.items() if start.startswith(magic)), open)(path, "rb")


def _encoding(start: bytes, given: str | None) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise InputError(
                f"--encoding {given} is not known. Try utf-8, cp1252 or utf-16."
            ) from None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if min(even, odd) > len(start) / 5:
        return "utf-32-le" if start[0] else "utf-32-be"
    return (
        "utf-8" if max(even, odd) <= len(start) / 5 else "utf-16-le" if odd > even else "utf-16-be"
    )


def blocks(path: str, reading: ReadOptions) -> Iterator[str]:
    """Runs of whole lines, each ending in a newline, however the file is packed and encoded."""
    with blamed(path):
        with unpacked(path) as file:
            encoding = _encoding(file.read(4096), reading.encoding)
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        with io.TextIOWrapper(unpacked(path), encoding, errors) as text:
            size = 1 << 16  # a look at the head should cost little
            while block := text.read(size) + text.readline():
                if not block.isascii() and _STRAY.search(block):
                    reading.note(
                        f"{path} is not UTF-8, so its letters were read as Windows-1252; "
                        "--encoding names another"
                    )
                    block = block.translate(_LEGACY)
                block, size = block.replace("\ufeff", "").rstrip("\x1a\0"), BLOCK
                if "\0" in block:
                    raise InputError(
                        f"{path} has a NUL byte, so it is neither text nor of a binary format that "
                        "can be imported."
                    )
                yield block if block.endswith("\n") else block + "\n"


def lines(path: str, reading: ReadOptions) -> Iterator[str]:
    for block in blocks(path, reading):
        yield from io.StringIO(block)


def is_missing(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in MISSING or _ERROR_CELL.fullmatch(cell) is not None


def is_amount(cell: str) -> bool:
    """A price or a percentage."""
    return _AMOUNT.fullmatch(cell.strip().lower().translate(_TIDY)) is not None


def number(cell: str, decimal: str = ".") -> float | complex | None:
    """NaN if the cell says that the value is missing, and None if it is no number.

    A price or a percentage is the number as it is written, so 12% is 12.
    """
    if is_missing(cell):
        return float("nan")
    cell = cell.strip().lower().translate(_TIDY).removeprefix("'")
    if amount := _AMOUNT.fullmatch(cell):
        digits = amount["after"] or amount["before"]
        owed = amount["open"] or (digits[0] == "(" and digits[-1] == ")")  # as accountants write it
        cell = ("-" if owed else amount["sign"] or "") + digits.strip("() ")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[^-+\\d{decimal}]", "", cell)
    elif {".": ",", ",": "."}[decimal] in cell:
        return None
    cell = cell.replace(",", ".").replace("d", "e")
    if cell.endswith(("i", "j", "j)", "i)", "im")):
        cell = re.sub(r" *([-+]) *", r"\1", cell.removeprefix("(").removesuffix(")").strip())
        cell = re.sub(r"\*?(?:im|i)$", "j", cell).replace("+-", "-")
    if not _NUMBER.fullmatch(cell):
        return None
    return complex(cell) if cell.endswith("j") else float(cell)
