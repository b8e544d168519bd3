"""What stands above and below the data of a text file: titles, a header, and a footer."""

import re
from collections.abc import Callable

from ..problems import headings
from . import text
from .dialect import Row

COMMENT = re.compile(r"\s*(#+\s|%)")
SPOILT = re.compile(r"\s*[-+.(<>~]?\s?\d")
"""The start of a cell that was meant as a number."""
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NOTE = re.compile(r"\W*(sources?|notes?|quelle)\b|[*©†`]|.*: |(\S+ ){5}", re.IGNORECASE)
_NO_UNIT = re.compile(r"\s*[-\u2013]*\s*")
_QUALIFIED = re.compile(r"\s*[^\W\d]+\.?\s+[-+]?\d+[.,]\d+\s*")
"""Such as "about 1.5"."""
# In a table wider than this, every column is taken to hold numbers.
WIDE = 5000


def is_whole(cell: object) -> bool:
    return re.fullmatch(r"[-+]?\d{1,30}", str(cell).strip(), re.ASCII) is not None


def filled(cells: list[str]) -> list[str]:
    return [x.strip() for x in cells if x.strip()]


class Margins:
    """Judges lines by `body`, some rows from the middle of the data."""

    def __init__(self, body: list[list[str]], width: int, is_text: Callable[[str], bool]) -> None:
        self._width, self._is_text = width, is_text
        self._columns = [filled(list(x)) for x in zip(*body)] or [[]] * width
        self.numeric = [
            width >= WIDE or 2 * sum(map(is_text, x)) < max(len(x), 1) for x in self._columns
        ]

    def _is_word(self, cell: str, n: int) -> bool:
        """Above plain numbers, "10%" is a name."""
        return self._is_text(cell) or (
            text.is_amount(cell) and not any(map(text.is_amount, self._columns[n]))
        )

    def is_title(self, cells: list[str], below_header: bool) -> bool:
        """Data begin at the first full line that has no words in a column of numbers."""
        if below_header and all(map(_NO_UNIT.fullmatch, cells)):  # units, unless all may be gaps
            return not all(self.numeric) or len(filled(cells)) < self._width
        if self._width == 1 and below_header and _QUALIFIED.fullmatch(" ".join(cells)):
            return False
        if len(cells) != self._width or COMMENT.match(cells[0]):
            return any(map(self._is_text, cells)) and not (below_header and self._has_data(cells))
        if not self.numeric[0] and self._width > 2 and not filled(cells[1:]):
            return not below_header
        wanted = [(x, n) for n, x in enumerate(cells) if self.numeric[n] and x.strip()]
        words = [(x, n) for x, n in wanted if self._is_word(x, n)]
        numbers = [(x, n) for x, n in wanted if (x, n) not in words and not text.is_missing(x)]
        if not words or (numbers and below_header):
            return False
        if len(words) == 1 and (SPOILT.match(words[0][0]) or (numbers and words[0][1])):
            return False  # data with a slip, which must not vanish as a header
        if numbers and self._has_word_for_id(words, numbers):
            return False
        return len(words) > len(numbers) or all(is_whole(x) for x, _ in numbers)

    def _has_data(self, cells: list[str]) -> bool:
        return 2 * sum(not self._is_text(x) for x in filled(cells)) > self._width

    def _has_word_for_id(
        self, words: list[tuple[str, int]], numbers: list[tuple[str, int]]
    ) -> bool:
        """Such as "guest,7,4" among triplets."""
        if self._width > 4 or any(n > 1 for _, n in words):
            return False
        if any(headings.names_an_index(x) or headings.names_ids(x) for x, _ in words):
            return False
        mixed = all(any(map(self._is_text, self._columns[n])) for _, n in words)
        return mixed or any(x.strip() in self._columns[n] for x, n in numbers)

    def is_header(self, cells: list[str]) -> bool:
        """Whether a title has a name for every column."""
        names = filled(cells)
        whole = len(cells) >= self._width and len(names) >= max(self._width - 1, 2)
        whole = whole or (self._width == 1 and len(" ".join(cells).split()) == 1)
        return whole and all(map(self._is_text, names)) and not COMMENT.match(cells[0])

    def header_among(self, titles: list[Row], first_line: int) -> list[str] | None:
        """The line that names most columns. Of two, that which is closer to the data."""
        joined = {line for n, (line, _) in enumerate(titles[::-1], 1) if line == first_line - n}

        def merit(row: Row) -> tuple[int, ...]:
            line, cells = row
            # A lone name may be below a title, and a line of several is above their units.
            lone = self._width == 1 and cells[0].lstrip()[:1] not in "([#%"
            names = len(filled(cells[1 : self._width]))
            return names, line in joined, len(cells) == self._width, line if lone else -line

        candidates = [
            row
            for row in titles
            if abs(len(row[1]) - self._width) <= 1
            and len(filled(row[1])) >= min(2, self._width - 1)
        ]
        if not candidates:
            return None
        found = max(candidates, key=merit)[1]
        cells = [
            x.strip() for x in found if x.strip() not in ("#", "%") or len(found) <= self._width
        ]
        if len(cells) < min(self._width, 2):
            return None
        cells = [""] * (self._width - len(cells)) + cells
        return [cells[0].lstrip("#% "), *cells[1:]]

    def may_be_footer(self, cells: list[str], apart: bool) -> bool:
        """It is one if no data follow. `apart`: it stands below a blank line, or another such."""
        lead, *rest = filled(cells) or [""]
        if not self._is_text(lead) or SPOILT.match(lead):
            return False
        if self.numeric[0] and self._width != 3 and TOTAL.fullmatch(lead):
            return True
        noted = _NOTE.match(" ".join([lead, *filter(self._is_text, rest[:1])])) is not None
        if len(cells) != self._width:
            return (apart or noted or " " in lead) and not self._has_data(cells)
        if any(not self._is_text(x) for x in rest):
            return noted and apart
        return apart or noted or (self.numeric[0] and (" " in lead or self._width > 2))
