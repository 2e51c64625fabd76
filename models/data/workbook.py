"""The rows of an xlsx sheet, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from inversion.errors import InputError, brief, suggestion

from .source import MAX_BYTES
from .spelling import HOURS_MARK, is_value, tidy

SIGNATURE = b"PK\x03\x04"


def _open(content: bytes, results: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError('is a workbook, which needs pip install openpyxl (the "excel" extra)') from None
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_BYTES:
        raise InputError(f"unpacks to more than {MAX_BYTES / 1e9:.0f} GB; save the column as CSV")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut rows off
    return sheet.iter_rows()


def _choose(book: Any, name: Any) -> str:
    """The sheet of that name, or else the only one that holds values."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        for title in sheets:
            if title.strip().casefold() == str(name).strip().casefold():
                return title
        raise InputError(f"has no sheet {brief(name)}; {suggestion(str(name)[:100], sheets)}")
    used = [
        title
        for title, sheet in sheets.items()
        if any(cell.data_type == "f" or is_value(tidy(_text(cell))) for row in _rows(sheet) for cell in row)
    ]
    if len(used) > 1:
        raise InputError(f"has the sheets {', '.join(map(brief, used))}; choose one with the option sheet")
    return (used or list(sheets))[0]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value), datetime.timedelta(minutes=1))
        clock = f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}"
        if not rest and not re.search("s", cell.number_format, re.I):
            return clock + HOURS_MARK
        return f"{clock}:{rest.seconds:02}.{rest.microseconds:06}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def sheet_rows(content: bytes, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """Rows with their numbers. A formula gives its stored result, or itself if it has none."""
    try:
        book = _open(content, results=False)
        title = _choose(book, sheet)
        results = None
        for number, row in enumerate(_rows(book[title]), 1):
            if any(cell.data_type == "f" for cell in row):
                results = results or enumerate(_rows(_open(content, results=True)[title]), 1)
                stored = next(cells for place, cells in results if place == number)
                row = tuple(
                    cell if result.value is None and result.data_type != "str" else result
                    for cell, result in zip(row, stored, strict=True)
                )
            yield number, [_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged archive or its XML raises
        raise InputError(f"is not a readable xlsx workbook ({brief(error)}); save it as xlsx or CSV") from None
