"""The cells of a sheet as text: of .xlsx by openpyxl, and of .xls by xlrd."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from decimal import Decimal
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any

from nearjoin.errors import InputError, suggest
from nearjoin.read.dialect import Dialect
from nearjoin.read.limits import MOST_WORKBOOK_BYTES, MOST_WORKBOOK_CELLS

_MOST_ROWS = 1 << 20  # as in Excel
_ESCAPE = re.compile(r"_x((?![dD][89a-fA-F])[0-9a-fA-F]{4})_")
# A format that shows a number as a code, such as 000, 00000-0000 or (###) ###-####.
_CODE_FORMAT = re.compile(r"0+|[-+() ]*[0#]+([-/() ]+[0#]+)+")


class WrittenOut(str):
    """A number's shortest digits, where Python would give them an exponent."""

    __slots__ = ()


def with_exponent(text: str) -> str:
    """Python's spelling of a number that was written out. Any other text stays."""
    with suppress(ValueError):
        if isinstance(own := _text_of(float(text), None), WrittenOut) and own == text:
            return str(float(text))
    return text


def cells_of(
    path: Path, dialect: Dialect, most_rows: int | None
) -> tuple[dict[str, Any], list[list[str]]]:
    """The format and the sheet's name, and the rows without their empty ends."""
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions.
        is_old = stream.read(4) == b"\xd0\xcf\x11\xe0"
        try:
            name, cells = (_of_xls if is_old else _of_xlsx)(path, stream, dialect, most_rows)
        except InputError:
            raise
        except Exception as error:  # Both libraries let all kinds through from a damaged file.
            raise InputError(
                f"{path} is damaged, encrypted or not a workbook. Save it again as .xlsx or CSV."
            ) from error
    return {"format": "xls" if is_old else "xlsx", "sheet": name}, cells


def _of_xlsx(
    path: Path, stream: IO[bytes], dialect: Dialect, most_rows: int | None
) -> tuple[str, list[list[str]]]:
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise InputError(
                f"{path} unpacks to over {MOST_WORKBOOK_BYTES >> 20} MiB, which is the limit for "
                "a workbook. Save it as CSV."
            )
    valueless: set[str] = set()

    def rows_of(sheet: Any) -> Iterator[list[str]]:
        for row in islice(sheet.iter_rows(), _MOST_ROWS + 1):
            filled = [cell for cell in row if hasattr(cell, "coordinate")]
            # A formula that gave empty text has the type "str".
            valueless.update(c.coordinate for c in filled if c.value is None and c.data_type == "n")
            texts = {c.column: _text_of(_unescaped(c.value), c.number_format) for c in filled}
            yield [texts.get(column + 1, "") for column in range(max(texts, default=0))]

    with closing(_open_xlsx(stream, data_only=True)) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        name = _choose_sheet(
            path,
            list(sheets),
            dialect,
            lambda name: (
                sheets[name].sheet_state == "visible" and any(map(any, rows_of(sheets[name])))
            ),
        )
        valueless.clear()
        cells = _bounded(path, islice(rows_of(sheets[name]), most_rows))
    if valueless:
        with closing(_open_xlsx(stream, data_only=False)) as book:
            for cell in (
                cell for row in islice(book[name].iter_rows(), len(cells)) for cell in row
            ):
                if cell.data_type == "f" and cell.coordinate in valueless:
                    raise InputError(
                        f"{path}, cell {cell.coordinate}: the formula was never calculated. "
                        "Open the workbook in a spreadsheet and save it."
                    )
    return name, cells


def _open_xlsx(stream: IO[bytes], *, data_only: bool) -> Any:
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS
    from openpyxl.xml.functions import iterparse

    def read_strings() -> None:
        """openpyxl's own undoes half of an escape, after which _x000D_ could be either."""
        if (part := reader.package.find(SHARED_STRINGS)) is not None:
            with reader.archive.open(part.PartName[1:]) as strings:
                for _, node in iterparse(strings):
                    if node.tag.endswith("}si"):
                        reader.shared_strings.append(Text.from_tree(node).content)
                        node.clear()

    reader = ExcelReader(stream, read_only=True, data_only=data_only)
    reader.read_strings = read_strings
    reader.read()
    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # Some programs record too few rows.
    return reader.wb


def _of_xls(
    path: Path, stream: IO[bytes], dialect: Dialect, most_rows: int | None
) -> tuple[str, list[list[str]]]:
    import xlrd
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import from_excel

    def text_of(cell: Any) -> str:
        value = cell.value
        shown_as = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        is_number = cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)
        if is_number and is_timedelta_format(shown_as) and abs(value) < dt.timedelta.max.days:
            value = from_excel(value, timedelta=True)
        elif cell.ctype == xlrd.XL_CELL_DATE and 0 <= value < 2958466:  # up to the year 9999
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if value < 1 else moment
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return _text_of(value, shown_as)

    def rows_of(name: str) -> Iterator[list[str]]:
        return ([*map(text_of, row)] for row in book.sheet_by_name(name).get_rows())

    stream.seek(0)
    book = xlrd.open_workbook(
        logfile=io.StringIO(), file_contents=stream.read(), formatting_info=True, ragged_rows=True
    )
    name = _choose_sheet(
        path,
        book.sheet_names(),
        dialect,
        lambda name: not book.sheet_by_name(name).visibility and any(map(any, rows_of(name))),
    )
    return name, _bounded(path, islice(rows_of(name), most_rows))


def _choose_sheet(
    path: Path, names: list[str], dialect: Dialect, is_in_use: Callable[[str], bool]
) -> str:
    if dialect.sheet is not None:
        for name in names:
            if name.casefold() == dialect.sheet.casefold():
                return name
        raise InputError(f"{path} has no sheet {dialect.sheet!r}. {suggest(dialect.sheet, names)}")
    if len(used := list(filter(is_in_use, names))) > 1:
        listed = ", ".join(map(repr, used[:20]))
        raise InputError(f"{path} has the sheets {listed}. Name one with {dialect.flag('sheet')}.")
    return (used or names)[0]


def _bounded(path: Path, rows: Iterable[list[str]]) -> list[list[str]]:
    cells, filled, width = [], 0, 0
    for row in rows:
        while row and not row[-1]:
            row.pop()
        cells.append(row)
        filled, width = filled + bool(row), max(width, len(row))
        if filled * width > MOST_WORKBOOK_CELLS or len(cells) > _MOST_ROWS:
            raise InputError(
                f"{path}, row {len(cells):,}: the sheet spans over {MOST_WORKBOOK_CELLS:,} cells "
                f"or {_MOST_ROWS:,} rows, which is the limit. Clear stray cells, or save it as CSV."
            )
    return cells


def _unescaped(value: Any) -> Any:
    is_escaped = isinstance(value, str) and "_x" in value
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) if is_escaped else value


def _text_of(value: Any, number_format: str | None) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float() if abs(value) < 1e16 and value == int(value):
            return _as_code(int(value), number_format or "")
        case float() if "e" in str(value):
            return WrittenOut(f"{Decimal(str(value)):f}")
        case dt.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _as_code(number: int, number_format: str) -> str:
    """A postcode or a telephone number is often a number whose format has its zeros and dashes."""
    limit, below, above = _code_formats(number_format)
    mask, digits = below if number <= limit else above, list(str(number))
    if not mask or number < 0:
        return str(number)
    shown = list(mask)
    places = [at for at, sign in enumerate(mask) if sign in "0#"]
    for at in reversed(places):
        shown[at] = digits.pop() if digits else mask[at].strip("#")
    shown[places[0]] = "".join(digits) + shown[places[0]]
    return "".join(shown)


@cache
def _code_formats(number_format: str) -> tuple[float, str, str]:
    """A limit, and the masks for the numbers up to it and beyond. Other formats give none."""
    plain = re.sub(r'[\\"]', "", number_format)
    limit, masks = float("inf"), [plain.partition(";")[0]] * 2
    if two := re.fullmatch(r"\[<=(\d+)\]([^;]*);([^;]*)", plain):
        limit, masks = int(two[1]), [two[2], two[3]]
    # With a space for thousands, or as a fraction, it is still a quantity.
    below, above = (
        mask if _CODE_FORMAT.fullmatch(mask) and not re.search(r"# #*0$|#/#", mask) else ""
        for mask in masks
    )
    return limit, below, above
