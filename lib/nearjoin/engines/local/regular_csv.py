"""Let pyarrow parse, on every core, the stretches of a CSV file that it reads as our parser does.

A record is regular if it has the header's width, quotes only whole cells, ends in a line feed, is
not blank, and holds no NUL, no lone carriage return and, in a file of tabs, no quoted tab. All
others go to the strict parser.
"""

import codecs

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, kernel
from nearjoin.read.text.findings import PieceFindings
from nearjoin.read.text.layout import CSV, Layout

_QUOTE, _LINE_FEED, _RETURN, _TAB = b'"\n\r\t'
_AT_START, _BARE, _QUOTED, _CLOSED = range(4)
# A shorter stretch is not worth a call to pyarrow.
_LEAST_BYTES = 1 << 14


def may_be_regular(layout: Layout) -> bool:
    is_plain = layout.delimiter.isascii() and not layout.is_padded
    return layout.format == CSV and layout.encoding == "utf-8" and is_plain and bool(layout.header)


def parse_regular(data: memoryview, layout: Layout) -> tuple[pa.Table, PieceFindings] | None:
    """The regular records that `data` starts with. `byte_count` says where they end."""
    if len(data) < _LEAST_BYTES or bytes(data[:3]) == codecs.BOM_UTF8:  # pyarrow would drop that.
        return None
    from pyarrow import csv

    names = [str(place) for place in range(len(layout.header))]
    codes = np.frombuffer(data, np.uint8)
    end, lines, records, longest = _measure(
        codes, ord(layout.delimiter), len(names), layout.is_quoted
    )
    if end < _LEAST_BYTES:
        return None
    try:
        rows = csv.read_csv(
            pa.py_buffer(data[:end]),
            csv.ReadOptions(column_names=names, block_size=max(1 << 19, 2 * longest)),
            csv.ParseOptions(
                delimiter=layout.delimiter,
                quote_char=layout.is_quoted and '"',
                newlines_in_values=lines > records,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:  # A byte that is not UTF-8, whose line the strict parser will name.
        return None
    first, last = ([cells[at].as_py() or "" for cells in rows.columns] for at in (0, -1))
    return rows, PieceFindings(line_count=lines, byte_count=end, first_row=first, last_row=last)


@kernel
def _measure(data: Array, delimiter: int, width: int, is_quoted: bool) -> tuple[int, int, int, int]:
    """The bytes, lines and number of the regular records at the start, and the longest one."""
    end = lines = records = longest = line_feeds = 0
    state, cells, is_filled = _AT_START, 1, False
    for place in range(len(data)):
        byte = data[place]
        if byte > _QUOTE and byte != delimiter and state != _CLOSED:
            state, is_filled = state if state == _QUOTED else _BARE, True
        elif byte == 0:
            break
        elif byte == _RETURN:
            if place + 1 == len(data) or data[place + 1] != _LINE_FEED:
                break
        elif state == _QUOTED:
            if byte == delimiter == _TAB:
                break
            line_feeds += byte == _LINE_FEED
            state = _CLOSED if byte == _QUOTE else _QUOTED
        elif byte == delimiter:
            state, cells = _AT_START, cells + 1
        elif byte == _LINE_FEED:
            if cells != width or not is_filled:
                break
            line_feeds += 1
            longest, end = max(longest, place + 1 - end), place + 1
            lines, records = line_feeds, records + 1
            state, cells, is_filled = _AT_START, 1, False
        elif byte == _QUOTE and state != _BARE and is_quoted:
            state = _QUOTED
        elif state == _CLOSED:
            break
        else:
            state = _BARE
    return end, lines, records, longest
