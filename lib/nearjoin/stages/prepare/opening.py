"""From scans to inputs: find the columns that the options name, and give each row an id."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import Scan
from nearjoin.engines.data_types import is_key, type_name
from nearjoin.engines.expressions import Expr, col
from nearjoin.errors import InputError
from nearjoin.options import Options, Side
from nearjoin.read.column_names import columns_besides, find_column, find_path, regrouped
from nearjoin.read.own_columns import FROM_FOLDERS, INT96, WRITTEN_OUT, note_of
from nearjoin.stages.prepare.blocks import with_blocks
from nearjoin.stages.prepare.inputs import ROW_NUMBER, Input, holds_json_fractions

_INSTANT = pa.timestamp("us", "UTC")


def open_inputs(
    scans: Sequence[Scan],
    options: Options,
    *,
    whole: int = 0,
    stored: Mapping[str, Any] | None = None,
) -> list[Input]:
    """A job reads an input many times, so here each row gets one id and one content for good.

    The result holds all columns of the first `whole` tables. `stored` is a state's layout.
    """
    others = regrouped([name for scan in scans for name in scan.columns], options.carry)
    others += [options.keep.column] if options.keep and options.keep.column else []
    inputs: list[Input] = []
    for scan, side, prefix in zip(scans, options.sides, ("--", "--right-"), strict=False):
        inputs.append(_open(scan, side, prefix, others, whole=len(inputs) < whole))
    if stored and "spelling" not in stored:
        inputs = list(map(_as_on_spark, inputs))
    return with_blocks(inputs, stored) if options.left.block else inputs


def _open(scan: Scan, side: Side, prefix: str, others: list[str], *, whole: bool) -> Input:
    columns, label = scan.columns, scan.label
    has_id = not side.is_numbered and any(name.casefold() == "id" for name in columns)
    named = {"on": side.on, "id": side.id or ("id",) * has_id, "block": side.block}
    named = {option: tuple(regrouped(columns, names)) for option, names in named.items()}
    wanted = [*others, *(name for names in named.values() for name in names)]
    for option, names in named.items():  # Before `open`, which may copy the whole input.
        for name in (name for name in names if "." not in name):
            find_column(columns, name, prefix + option, label)
    numbers = None if named["id"] else ROW_NUMBER
    if numbers in columns:
        raise InputError(f"{label} has a column {numbers!r}, a name that nearjoin uses. Rename it.")
    rows, everything = scan.open(columns_besides(columns, wanted), numbers, whole=whole)

    values: dict[str, Expr] = {}

    def find(name: str, option: str) -> str:
        column, *fields = (f.name for f in find_path(columns, scan.schema, name, option, label))
        if fields:
            values[".".join([column, *fields])] = reduce(Expr.field, fields, col(column))
        return ".".join([column, *fields])

    found = {option: [find(name, prefix + option) for name in named[option]] for option in named}
    for name in others:
        with suppress(InputError):  # Another table may have it, or its stage refuses it.
            find(name, "")
    for option, own in found.items():
        if len(set(own)) < len(own):
            raise InputError(f"{prefix}{option} names a column twice.")
    if values:
        rows = rows.with_columns(**values)
    if of_ids := {name: values[name] for name in found["id"] if name in values}:
        everything = everything.with_columns(**of_ids)
    for name in found["id"]:
        if not is_key(rows.type_of(name)):
            raise InputError(
                f"Column {name!r} of {label} is {type_name(rows.type_of(name))}, which cannot be "
                f"an id. Name a column of numbers, text, bytes or dates with {prefix}id, or pass "
                "--row-ids."
            )
    paths = [find_path(columns, scan.schema, name, "", label) for name in found["on"]]
    ids, blocks = found["id"] or [ROW_NUMBER], tuple(found["block"])
    return Input(
        label,
        rows,
        everything,
        columns,
        scan.schema,
        ids,
        found["on"],
        [path[-1].type for path in paths],
        scan.untyped,
        json_fractions=tuple(at for at, path in enumerate(paths) if holds_json_fractions(*path)),
        blocks=blocks,
    )


def _as_on_spark(source: Input) -> Input:
    """The oldest states have values as Spark reads and spells them.

    It reads the folder's value 007 as 7, INT96 times as microseconds, and any fraction of JSON as
    a double. A workbook's smallest and largest numbers had an exponent.
    """
    named = {*source.on, *source.blocks, *source.ids} - {ROW_NUMBER}
    if written_out := [n for n in named if note_of(source.field(n, "--on"), WRITTEN_OUT)]:
        source = source.with_texts(dict.fromkeys(written_out, _with_exponents))
    if source.id_type == pa.timestamp("ns", "UTC"):
        column, *_ = find_path(source.columns, source.own, source.ids[0], "--id", source.label)
        if note_of(column, INT96):
            source = replace(source, id_parsed_as=_INSTANT, has_plain_ids=True)
    notes = {name: note_of(source.field(name, "--on"), FROM_FOLDERS) for name in source.on}
    notes |= {name: b"double" for name in source.on if source.has_json_fractions(name)}
    numbers = {
        name: col(name).parse(pa.type_for_alias(note.decode()))
        for name, note in notes.items()
        if note and source.type_of(name) == pa.string()
    }
    rows = source.rows.with_columns(**numbers) if numbers else source.rows
    own = zip(source.on, source.own_types, strict=True)
    kinds = [kind if pa.types.is_timestamp(kind) else rows.type_of(name) for name, kind in own]
    return replace(source, rows=rows, own_types=kinds, spells_as_spark=True)


def _with_exponents(cells: pa.Array) -> pa.Array:
    from nearjoin.read.sheet_cells import with_exponent

    return pa.array([cell and with_exponent(cell) for cell in cells.to_pylist()], pa.string())
