"""Numbers, vectors and fingerprints that are written as text in a cell."""

import logging
from functools import partial, reduce
from operator import and_, or_

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.engines.base import ascending
from nearjoin.engines.data_types import is_number
from nearjoin.engines.expressions import (
    Expr,
    array,
    coalesce,
    col,
    count,
    count_characters,
    greatest,
    is_null,
    lit,
    text,
    when,
)
from nearjoin.errors import InputError
from nearjoin.stages.prepare.inputs import Conversion, Input

logger = logging.getLogger("nearjoin")

_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_MISSING = r"(?i)^(|na|n/a|null|none)$"
_BRACKETED = r"^[\[({][-+\s\d.,;eE]+[\])}]$"
_BARE_FRACTIONS = r"^[-+]?\d*\.\d+([eE][-+]?\d+)?[\s,;][-+\s\d.,;eE]+$"
_DECIMAL_COMMA = r"^[-+]?\d+(\.\d{3})*,\d+$"
_HEXADECIMAL = r"(?i)^(0x)?[0-9a-f]+$"
# Shorter ones may be codes, and under jaccard digests such as SHA-256, which are text.
_LEAST_HEX_DIGITS = {"hamming": 16, "jaccard": 65}
_GLANCED_ROWS = 100
_VECTOR = pa.list_(pa.float64())
_READ_VECTOR = pa.struct({"numbers": _VECTOR, "fault": pa.string()})


def is_text(source: Input, name: str) -> bool:
    return bool(source.type_of(name) == pa.string())


def looks_like_vectors(source: Input) -> bool:
    """Whether the compared columns are mostly written vectors, or are several of numbers."""
    if not all(is_text(source, name) or is_number(source.type_of(name)) for name in source.on):
        return False
    cells = [_trimmed(name) for name in source.on]
    fitting = reduce(and_, [cell.matches(f"{_BRACKETED}|{_BARE_FRACTIONS}") for cell in cells])
    if len(cells) > 1:
        fitting |= reduce(and_, [cell.matches(_NUMBER) for cell in cells])
    has_fraction = reduce(or_, [cell.matches(r"\.") for cell in cells])
    fractional = _proof_among_most(source, fitting, has_fraction)
    names = ", ".join(map(repr, source.on[:3]))
    if fractional is False:
        raise InputError(
            f"Under cosine, the integers in {names} of {source.label} could be a vector, or a set "
            "of tokens. Say which with --kind."
        )
    if fractional:
        logger.warning(
            "%s of %s is read as vectors. --kind set compares text.", names, source.label
        )
    return bool(fractional)


def looks_like_fingerprints(source: Input, measure: str) -> bool:
    name = source.on[0]
    # Looking costs a pass. Under jaccard, the default, it is skipped if the format has types and
    # so could have stored the bits as bytes.
    if measure not in _LEAST_HEX_DIGITS or not (source.untyped or measure == "hamming"):
        return False
    cell = _trimmed(name)
    fitting = cell.matches(rf"(?i)^(0x)?[0-9a-f]{{{_LEAST_HEX_DIGITS[measure]},}}$")
    proof = cell.matches("[a-fA-Fx]") | (count_characters(cell) > 64)
    if found := _proof_among_most(source, fitting, proof):
        logger.warning(
            "%r of %s is read as hexadecimal bits. --kind set compares text.", name, source.label
        )
    return bool(found)


def written_numbers(source: Input) -> Expr:
    """The compared columns as the coordinates of one vector."""
    cells = {name: _trimmed(name) for name in source.on if is_text(source, name)}
    faults = {
        name: when(~cell.matches(_NUMBER) & ~cell.matches(_MISSING), text(col(name)))
        for name, cell in cells.items()
    }
    _refuse_faults(source, faults, "a number. Write it like -1234.5, or leave the cell empty")
    number = pa.float64()
    return array(
        *(cells[n].parse(number) if n in cells else col(n).cast(number) for n in source.on)
    )


def written_vectors(source: Input, arrays: dict[str, Expr]) -> tuple[Input, list[Expr]]:
    """Read the compared columns but for `arrays`, which gives the value of each other one."""
    conversions = {n: Conversion(_trimmed(n), _read_vectors, _READ_VECTOR) for n in source.on}
    conversions |= {
        n: Conversion(a.cast(_VECTOR), _as_read, _READ_VECTOR) for n, a in arrays.items()
    }
    read = source.converted(conversions)
    faults = {name: col(own).field("fault") for name, own in zip(source.on, read.on, strict=True)}
    _refuse_faults(read, faults, "a number or a vector. Write it like [0.5, -2, 1e-3]")
    return read, [col(own).field("numbers") for own in read.on]


def written_bits(inputs: list[Input]) -> list[Input]:
    """With bytes for text. Digits after 0x are a number, which may lack its leading zeros."""
    longest = 0
    for source in inputs:
        if is_text(source, name := source.on[0]):
            cell = _trimmed(name)
            fault = when(~cell.matches(_HEXADECIMAL) & ~cell.matches(_MISSING), cell)
            _refuse_faults(source, {name: fault}, "hexadecimal. Mend it, or leave the cell empty")
            digits = count_characters(cell) + when(cell.matches("^0[xX]"), lit(-2), lit(0))
            most = greatest(when(cell.matches(_HEXADECIMAL), digits))
            longest = max(longest, source.rows.summarise(most=most)["most"] or 0)

    def read(source: Input) -> Input:
        cell = _trimmed(source.on[0])
        digits = when(cell.matches(_HEXADECIMAL), cell)
        conversion = Conversion(digits, partial(_read_bits, longest), pa.binary())
        return source.converted({source.on[0]: conversion})

    return [read(source) if is_text(source, source.on[0]) else source for source in inputs]


def _trimmed(name: str) -> Expr:
    return text(col(name)).trim(" \t\r\n\xa0")


def _read_bits(longest: int, cells: pa.Array) -> pa.Array:
    def bits(cell: str) -> bytes:
        digits = cell[2:].zfill(longest) if cell[1:2] in ("x", "X") else cell
        return bytes.fromhex(digits.zfill(len(digits) + len(digits) % 2))

    return pa.array([cell and bits(cell) for cell in cells.to_pylist()], pa.binary())


def _read_vectors(cells: pa.Array) -> pa.Array:
    """Reads what JSON, Python, NumPy and PostgreSQL write, with or without brackets."""
    matches, cells = pc.match_substring_regex, cells.cast(pa.string())
    opens, closes = (matches(cells, end) for end in (r"^[\[({]", r"[\])}]$"))
    inner = pc.if_else(opens, pc.utf8_slice_codeunits(cells, 1), cells)
    inner = pc.ascii_trim_whitespace(
        pc.if_else(closes, pc.utf8_slice_codeunits(inner, 0, -1), inner)
    )
    # One kind of separator a cell, so that decimal commas cannot pass for separators.
    lists = pc.ascii_split_whitespace(pc.if_else(matches(inner, _MISSING), None, inner))
    for separator in ",;":
        if pc.any(has := pc.match_substring(inner, separator)).as_py():
            lists = pc.if_else(has, pc.split_pattern(inner, separator), lists)
    pieces = pc.ascii_trim_whitespace(lists.flatten())
    is_number = matches(pieces, _NUMBER)
    numbers = pc.ascii_ltrim(pc.if_else(is_number, pieces, None), "+").cast(pa.float64())
    ends = np.cumsum(np.append(0, pc.list_value_length(lists).fill_null(0)), dtype=np.int32)
    vectors = pa.ListArray.from_arrays(ends, numbers, mask=lists.is_null())

    others = np.flatnonzero(pc.invert(is_number))
    others = others[np.flatnonzero(pc.invert(matches(pieces.take(others), _MISSING)))]
    first_in_row = pc.index_in(
        np.arange(len(cells)), pa.array(np.searchsorted(ends, others, "right") - 1)
    )
    is_malformed = pc.or_(pc.xor(opens, closes), matches(cells, _DECIMAL_COMMA))
    faults = pc.coalesce(
        pieces.take(others).take(first_in_row), pc.if_else(is_malformed, cells, None)
    )
    return pa.StructArray.from_arrays([vectors, faults], fields=list(_READ_VECTOR))


def _as_read(vectors: pa.Array) -> pa.Array:
    columns = [vectors.cast(_VECTOR), pa.nulls(len(vectors), pa.string())]
    return pa.StructArray.from_arrays(columns, fields=list(_READ_VECTOR))


def _proof_among_most(source: Input, fitting: Expr, proof: Expr) -> bool | None:
    """None unless most rows fit, and else whether one of those shows the proof.

    Most and not all, so that a damaged cell is refused and does not change what is compared.
    """
    fits = col("fits")
    rows = source.rows.select(fits=fitting, proves=proof).where(~is_null(fits))
    if not any(rows.collect(_GLANCED_ROWS)["fits"].to_pylist()):
        return None
    found = rows.summarise(rows=count(), fit=count(fits), proven=count(fits & col("proves")))
    return bool(found["proven"]) if 2 * found["fit"] > found["rows"] else None


def _refuse_faults(source: Input, faults: dict[str, Expr], wanted: str) -> None:
    """`faults` gives for each column the text that is at fault in a row, or null."""
    if not faults:
        return
    texts = {f"text {place}": fault for place, fault in enumerate(faults.values())}
    rows = source.rows.select(id=source.id, **texts).where(~is_null(coalesce(*map(col, texts))))
    if found := rows.first(ascending("id")):
        name, cell = next(
            (n, found[t]) for n, t in zip(faults, texts, strict=True) if found[t] is not None
        )
        raise InputError(
            f"Row {found['id']!r} of {source.label} has {cell[:40]!r} in column {name!r}, which "
            f"is not {wanted}."
        )
