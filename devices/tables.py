"""Text tables, however they were saved: see docs/file-formats.md.

table = Table(path, max_rows=100_000)
x = table.column("x", unit="m")  # from a header such as `X (mm)`
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..streams.errors import InputError
from ..streams.files import read_lines
from .notation import MISSING, decimal_mark, is_number, is_unit, number, unit_factor

MAX_BYTES = 16 * 2**30
MAX_LINE = 16 * 2**20
MAX_COLUMNS = 250_000
MAX_ROWS = 10_000_000
MAX_VALUES = 50_000_000  # held in memory at once
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 60_000
_BLOCK_VALUES = 50_000
# A spreadsheet's error values start like comments.
_COMMENT = re.compile(r"\s*(#(?!n/a|[a-z/0]+[!?])|%|//)+\s*", re.IGNORECASE)
# Nearly a number, as in `(0.5)` or `2 mV`: better refused than passed over as text.
_NEAR_NUMBER = re.compile(r"\(?[-+]?\d{0,40}[.,]?\d{1,40}[-)]? ?[^\W\d_]{0,4}")
_TITLED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_DECIMAL_COMMA = re.compile(r"\s*[-+−]?\d+(,\d+)?([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Column:
    name: str  # in lower case, without its unit; "" with no header
    unit: str  # as written
    holds: Literal["numbers", "text", "nothing"]


class Table:
    """Opening looks at the first lines only; rows are read as they are wanted.

    `separator` and `decimal` are needed only where the file is ambiguous. With `numbered`, a
    first row of 0, 1, 2, … is a header, as data frames write it.
    """

    def __init__(
        self,
        path: Path,
        max_rows: int = MAX_ROWS,
        separator: str | None = None,
        decimal: str | None = None,
        numbered: bool = False,
    ) -> None:
        self.path, self._max_rows, self._numbered = path, max_rows, numbered
        sample = self._sample()
        self._separator = separator or self._find_separator([line for _, line in sample], decimal)
        split = [(n, self._split(line)) for n, line in sample if not _COMMENT.match(line)]
        rows = [(n, fields) for n, fields in split if any(fields)]
        self._start, body = self._find_body(rows)
        above = [self._split(_uncommented(line)) for n, line in sample if n < self._start]
        self._width = Counter(map(len, body)).most_common(1)[0][0]
        self._header, units = self._find_header([fields for fields in above if any(fields)], body)
        self.columns = tuple(self._describe(body, units))
        numbers = (
            field
            for fields in body
            for field, column in zip(fields, self.columns, strict=False)
            if column.holds == "numbers" and is_number(field)
        )
        try:
            usual = {";": ",", ",": "."}.get(self._separator)
            self._decimal = decimal or decimal_mark(numbers, usual)
        except ValueError as error:
            raise InputError(
                f"{path}: the comma in {error} could mark decimals or thousands; save the table "
                "with decimal points, or with semicolons between the columns"
            ) from None

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    @cached_property
    def count(self) -> int:
        """The number of rows."""
        return sum(1 for _ in self.rows())

    def find(self, *names: str) -> int | None:
        """Return the index of the column with the first of these names that is present."""
        for name in map(_plain, names):
            found = [i for i, column in enumerate(self.columns) if column.name == name]
            if len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are named {name!r}")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        if (index := self.find(*names)) is not None:
            return index
        present = ", ".join(islice((column.name for column in self.columns if column.name), 12))
        found = f"it has {present:.200}" if present else "it has no header row"
        raise InputError(f"{self.path}: no column is named {names[0]!r}; {found}")

    def factor(self, index: int, unit: str) -> float:
        """Return what brings a column to an SI unit; 1 if its header states none."""
        column = self.columns[index]
        try:
            return unit_factor(column.unit, unit) if column.unit else 1.0
        except ValueError as error:
            raise InputError(f"{self.path}, column {column.name!r}: {error}") from None

    def column(self, *names: str, unit: str | None = None, missing: bool = False) -> NDArray[Any]:
        """Return a whole column, in the SI `unit`. Gaps are refused, or NaN with `missing`."""
        index = self.require(*names)
        factor = self.factor(index, unit) if unit else 1.0
        return self.array([index], missing)[:, 0] * factor

    def text(self, *names: str) -> list[str]:
        index = self.require(*names)
        return [fields[index] for _, fields in self.rows()]

    def array(self, columns: Sequence[int] | None = None, missing: bool = True) -> NDArray[Any]:
        """Return (rows, columns), real or complex; by default every column of numbers."""
        blocks, size = [], 0
        for block in self.blocks(columns, missing):
            if (size := size + block.size) > MAX_VALUES:
                raise InputError(f"{self.path}: past the limit of {MAX_VALUES:,} values")
            blocks.append(block)
        return np.concatenate(blocks)

    def blocks(
        self, columns: Sequence[int] | None = None, missing: bool = True
    ) -> Iterator[NDArray[Any]]:
        """Yield `array` some rows at a time, in flat memory."""
        if columns is None:
            columns = [i for i, column in enumerate(self.columns) if column.holds == "numbers"]
        rows = self.rows()
        while block := list(islice(rows, 1 + _BLOCK_VALUES // self._width)):
            yield self._parsed(block, columns, missing)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and its fields, as text."""
        count, note, width = 0, None, len(self.columns)
        for n, line in read_lines(self.path, MAX_BYTES, MAX_LINE):
            if n < self._start or _COMMENT.match(line):
                continue
            fields = self._split(line)
            if not any(fields) or fields == self._header:
                continue
            if _is_words(fields):
                note = note or (n, line)  # harmless below the table, but not within it
                continue
            if note:
                raise self._wrong(note[0], f"{note[1].strip()[:40]!r} is not a row of numbers")
            if len(fields) < width or any(fields[width:]):
                raise self._wrong(n, f"{len(fields)} columns, where the table has {width}")
            if (count := count + 1) > self._max_rows:
                raise InputError(f"{self.path}: past the limit of {self._max_rows:,} rows")
            yield n, fields

    def _wrong(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def _parsed(
        self, block: list[tuple[int, list[str]]], columns: Sequence[int], missing: bool
    ) -> NDArray[Any]:
        texts = [fields[i] for _, fields in block for i in columns]
        try:
            joined = "\n".join(texts)
            if "_" in joined or (self._decimal == "," and "." in joined):
                raise ValueError("needs the careful parser")
            plain = joined.replace(",", ".").split("\n") if self._decimal == "," else texts
            values = np.array(plain, dtype=float)
        except ValueError:
            values = np.array([self._number(n, fields, i) for n, fields in block for i in columns])
        values = values.reshape(len(block), len(columns))
        if not missing and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self._wrong(block[row][0], f"{self._label(columns[column])} needs a value")
        return values

    def _number(self, line: int, fields: list[str], index: int) -> complex | float:
        try:
            return number(fields[index], self._decimal)
        except ValueError:
            text = fields[index]
            mixed = f" with {self._decimal!r} as its decimal mark" if is_number(text) else ""
            problem = f"{text[:40]!r} in {self._label(index)} is not a number{mixed}"
            raise self._wrong(line, problem) from None

    def _label(self, index: int) -> str:
        name = self.columns[index].name
        return f"column {name!r:.40}" if name else f"column {index + 1}"

    def _sample(self) -> list[tuple[int, str]]:
        sample, size = [], 0
        for n, line in islice(read_lines(self.path, MAX_BYTES, MAX_LINE), _SAMPLE_LINES):
            sample.append((n, line))
            size += min(len(line), _SAMPLE_CHARACTERS // 5)
            if size >= _SAMPLE_CHARACTERS:
                break
        return sample

    def _split(self, line: str, separator: str | None = None) -> list[str]:
        separator = separator or self._separator
        if separator == " ":
            bracketed = re.sub(r"\s+(?=[(\[][^\d\s+.-][^\s]*[)\]])", "", line)
            fields = re.findall(r'"[^"]*"|\S+', bracketed) if '"' in line else bracketed.split()
        elif '"' in line:
            try:
                fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                fields = line.split(separator)
        else:
            fields = line.split(separator, MAX_COLUMNS)
        if len(fields) > MAX_COLUMNS:
            raise InputError(f"{self.path}: past the limit of {MAX_COLUMNS:,} columns")
        if '"' in line:
            return [field.strip().removeprefix('="').strip('"').strip() for field in fields]
        return list(map(str.strip, fields))

    def _find_separator(self, sample: list[str], decimal: str | None) -> str:
        if sample and (stated := re.fullmatch(r'"?sep=([^"])"?\s*', sample[0], re.IGNORECASE)):
            return stated[1]
        lines = [line[:2000] for line in sample if not _COMMENT.match(line)]
        lines = [line for line in lines if re.search(r"\d", line)][-20:]

        def share(separator: str) -> int:
            fields = (field for line in lines for field in self._split(line, separator))
            return sum(sum(map(str.isdigit, field)) for field in fields if is_number(field))

        present = [s for s in ";\t|," if any(s in line.strip() for line in lines)]
        best = max([*present, " "], key=share)
        rows = [line for line in lines if _DECIMAL_COMMA.fullmatch(line)]
        if best != "," or share(" ") < share(",") or not rows:
            return best
        # Every row is like "1,5": one column with a decimal comma, or two of whole numbers.
        above = sample[: sample.index(next(filter(_DECIMAL_COMMA.fullmatch, sample), sample[0]))]
        if decimal:
            return " " if decimal == "," else ","
        if above:
            return "," if "," in above[-1] else ";"
        if any("," not in row or re.search(r"^\s*-0,|,0\d", row) for row in rows):
            return ";"
        raise InputError(
            f"{self.path}: {rows[0].strip()!r} could be one number with a decimal comma, or two "
            "columns; add a header row"
        )

    def _find_body(self, rows: list[tuple[int, list[str]]]) -> tuple[int, list[list[str]]]:
        """Return the line at which the numbers start, and the sample's rows from there on."""
        marked = [(n, f, {i for i, text in enumerate(f) if _is_numeric(text)}) for n, f in rows]
        marked = [row for row in marked if row[2]]
        if not marked:
            raise InputError(f"{self.path}: it holds no rows of numbers")
        # Title lines may hold numbers too; the table is where most of them are.
        widths: Counter[int] = Counter()
        for _, fields, numeric in marked:
            widths[len(fields)] += len(numeric)
        width = widths.most_common(1)[0][0]
        usual = set().union(*[numeric for _, f, numeric in marked if len(f) == width][-10:])
        # A row with a slip in it, between a header and the rest, is no second header.
        beneath_header = {
            n
            for (_, above), (n, _), (_, below) in zip(rows, rows[1:], rows[2:], strict=False)
            if len(above) == width and all(above) and _is_words(above) and not _is_words(below)
        }
        for first, (n, fields, numeric) in enumerate(marked):
            words = {i for i, text in enumerate(fields) if text.lower() not in MISSING} - numeric
            mostly = len(words & usual) < len(numeric) or n in beneath_header
            if not words or (len(fields) == width and mostly):
                first += self._numbered and first + 1 < len(marked) and _counts_up(fields)
                return marked[first][0], [fields for _, fields, _ in marked[first:]]
        raise InputError(f"{self.path}: it holds no rows of numbers")

    def _find_header(
        self, above: list[list[str]], body: list[list[str]]
    ) -> tuple[list[str], list[str]]:
        """Return the fields of the header row, and of a row of units beneath it."""
        filled = max(i for fields in body for i, text in enumerate(fields[: self._width]) if text)
        above = [fields for fields in above if re.search(r"[^-=+_|: ]", "".join(fields))]
        fitting = [filled < len(fields) and not any(fields[self._width :]) for fields in above]
        if not fitting or not fitting[-1]:
            return [], []
        units = [text.strip("()[]") for text in above[-1]]
        if fitting[-2:] == [True, True] and all(u in MISSING or is_unit(u) for u in units):
            named = sum(map(bool, above[-2])) >= sum(map(bool, units))
            if named and len(set(units) - {"a", "m", "A", "M"}) + ("m" in units[1:]) > 0:
                return above[-2], ["" if unit in MISSING else unit for unit in units]
        # A spreadsheet pads a title line with separators, to the table's width.
        if filled > 1 and not any(above[-1][1:]):
            return [], []
        return above[-1], []

    def _describe(self, body: list[list[str]], units: list[str]) -> Iterator[Column]:
        columns = []
        for i in range(self._width):
            texts = [row[i] for row in body if i < len(row) and row[i]]
            words = (text for text in texts if text.lower() not in MISSING)
            holds = "numbers" if any(map(_is_numeric, texts)) or not any(words) else "text"
            name, unit = _name_and_unit(self._header[i] if i < len(self._header) else "")
            stated = units[i] if i < len(units) else ""
            columns.append(Column(name, stated or unit, holds if texts else "nothing"))
        while columns[-1] == Column("", "", "nothing"):
            columns.pop()
        return iter(columns)


def _uncommented(line: str) -> str:
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark else line


def _is_numeric(text: str) -> bool:
    return is_number(text) or bool(_NEAR_NUMBER.fullmatch(text))


def _is_words(fields: list[str]) -> bool:
    return not any(map(_is_numeric, fields)) and any(f.lower() not in MISSING for f in fields)


def _counts_up(fields: list[str]) -> bool:
    texts = [text for text in fields if text]
    runs = (list(map(str, range(start, start + len(texts)))) for start in (0, 1))
    return texts in runs


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lower())


def _name_and_unit(title: str) -> tuple[str, str]:
    """Split `x (mm)`, `x [mm]`, `x/mm`, `x in mm` or `x_mm`."""
    title = unicodedata.normalize("NFKC", title[:200])
    if stated := _TITLED.fullmatch(title):
        return _plain(stated[1]), stated[2].strip()
    ending = re.fullmatch(r"(.+?)(?:\s+in\s+|\s*/\s*|[\s_]+)([^\s_]+)", title, re.IGNORECASE)
    # One letter is too often a part of the name, as in `drive_a` or `sense_m`.
    if ending and is_unit(ending[2]) and (len(ending[2]) > 1 or _is_bare_unit(*ending.groups())):
        return _plain(ending[1]), ending[2]
    return _plain(title), ""


def _is_bare_unit(name: str, letter: str) -> bool:
    return letter.lower() in "sωv°" or (letter.lower() == "m" and name.lower()[-1] in "xyz")
