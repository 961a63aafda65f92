"""A batch as it arrives: tokenised once and for all, and told apart from the rows seen before."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Table
from nearjoin.engines.data_types import type_name
from nearjoin.engines.expressions import (
    Aggregate,
    Expr,
    coalesce,
    col,
    count,
    count_bytes,
    is_null,
    join_elements,
    lit,
    struct,
    total,
    when,
    xxhash64,
)
from nearjoin.errors import InputError
from nearjoin.read.plain_types import types_in
from nearjoin.records.bits import BitEncoder
from nearjoin.records.sets import SetEncoder
from nearjoin.records.tokens import StoredTokens
from nearjoin.records.vectors import Grid, VectorEncoder
from nearjoin.stages.prepare.compared_text import SPELLING
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import LONGEST_SAMPLED, Totals, least_id
from nearjoin.stages.tables import count_rows, parts_of
from nearjoin.state.folder import StateFolder
from nearjoin.state.snapshot import StateSnapshot
from nearjoin.steps.bloom import bloom_of
from nearjoin.steps.known_ids import hashes_of_ids, ids_in_bloom
from nearjoin.steps.tokenising import store_tokens

# A batch within both limits goes to the driver's engine, where it costs no Spark actions.
MOST_HELD = Totals(rows=250_000, length=16_000_000)
# Without the prefilter it goes back to the executors to be searched, which pays only for less.
_UNFILTERED_WEIGHT = 10
# For what a length does not count: ids, and the strings of an array.
_MOST_OTHER_BYTES = 32 << 20
# Exclusive or does not depend on the order, and ids are unique, so no two of these terms cancel.
_HALVES = {half: Aggregate("xor", xxhash64(lit(half), col("id"), col("content"))) for half in "ab"}
# Of stored bytes, so many count as one unit of length.
BYTES_PER_LENGTH = 4


class IncomingBatch(NamedTuple):
    rows: Table  # as they will be stored but for `batch`. A new row's `cluster` is its own.
    is_small: bool  # and so on the driver's engine
    fingerprint: str
    new: Totals


def match_to_state(
    state: StateFolder, source: Input, prepared: Prepared, model: str | None
) -> tuple[Prepared, dict[str, Any]]:
    """Check the batch's types and lengths against the state's, and give those to store.

    `model` is the fingerprint of one that scores the rows.
    """
    (rows, totals), encoder = prepared.sides[0], prepared.encoder
    if "fields" in rows.columns:
        rows = rows.with_columns(value=col("fields")).drop("fields")
        length = count_bytes(join_elements(col("value")))
        prepared = replace(prepared, sides=[PreparedSide(rows, totals)], length=length)
    widths = list(encoder.widths) if isinstance(encoder, VectorEncoder) else []
    widths += [encoder.length] if isinstance(encoder, BitEncoder) else []
    kinds: dict[str, Any] = {
        "ids": type_name(rows.type_of("id")),
        "values": type_name(rows.type_of("value")),
        "blocks": list(map(type_name, source.block_types)),
        "kind": {VectorEncoder: "vectors", BitEncoder: "bits"}.get(type(encoder), "sets or text"),
    }
    # A batch of nothing but nulls has no length of its own.
    kinds |= {"lengths": widths} if any(widths) else {}
    kinds |= {} if source.spells_as_spark else {"spelling": SPELLING}
    kinds |= {} if model is None else {"model": model}
    stored = state.stored_types
    if stored.get("model", model) != model:
        raise InputError(f"{state.label} was made with another --model. Use that, or a new state.")
    earlier_grid, own_ids = stored.pop("decimals", None), str(source.id_type)
    kinds |= {"own_ids": own_ids} if stored.pop("own_ids", None) == own_ids or not stored else {}
    for name, earlier in stored.items():
        if kinds.setdefault(name, earlier) != earlier:
            raise InputError(
                f"{state.label} has {name} {earlier}, but {source.label} has {kinds[name]}. "
                "Convert the batch, or start a new state."
            )
    if isinstance(encoder, VectorEncoder):
        grid = encoder.grid
        if stored and grid is not None:
            grid = earlier_grid and grid.together_with(Grid(*earlier_grid))
        kinds |= {} if grid is None else {"decimals": list(grid)}
        encoder = replace(encoder, widths=tuple(kinds.get("lengths", widths)), grid=grid)
    elif isinstance(encoder, BitEncoder):
        encoder = replace(encoder, length=kinds.get("lengths", widths)[0])
    return replace(prepared, encoder=encoder), kinds


def snapshot_for(state: StateFolder, prepared: Prepared) -> StateSnapshot:
    rows, is_set = prepared.sides[0].rows, isinstance(prepared.encoder, SetEncoder)
    value_type = pa.binary() if is_set else rows.type_of("value")
    return StateSnapshot(prepared.engine, state, rows.type_of("id"), value_type)


def for_stored_values(prepared: Prepared) -> Prepared:
    if not isinstance(prepared.encoder, SetEncoder):
        return prepared
    length = count_bytes(col("value")) >> (BYTES_PER_LENGTH.bit_length() - 1)
    return replace(prepared, encoder=SetEncoder(StoredTokens()), length=length)


def receive(
    prepared: Prepared, snapshot: StateSnapshot, label: str, *, may_prefilter: bool
) -> IncomingBatch:
    """Refuse a known id with new contents. `label` names the batch in that message."""
    (rows, totals), value = prepared.sides[0], col("value")
    block = col("block") if "block" in rows.columns else lit(0)
    rows = rows.select(
        "id", content=xxhash64(value, is_null(value), block), block=block, value=value
    )
    known = snapshot.read("rows", "id", "content", "is_new", "cluster").where(col("is_new"))
    known = known.select("id", stored=col("content"), old=col("cluster"))
    seen = known.join(rows.select("id", "content"), "id", "inner", totals.rows)

    weight = 1 if snapshot.row_count and may_prefilter else _UNFILTERED_WEIGHT
    is_small = all(weight * given <= most for given, most in zip(totals, MOST_HELD, strict=True))
    # Spark can be set to shift early dates in a file, which Arrow would neither do nor undo.
    is_dated = any(types.is_temporal(kind) for kind, _ in types_in(rows.type_of("id")))
    if is_small := is_small and not is_dated:
        held = rows.where(_is_short(rows, prepared.length, totals.rows)).collect()
        if is_small := len(held) == totals.rows:
            rows = prepared.engine.driver.table(held)
    has_seen = snapshot.batches and _has_a_known_id(snapshot, rows, totals.rows, is_held=is_small)
    clusters = _unchanged(seen.on(rows.engine), label, snapshot.label) if has_seen else None

    cluster = struct(
        batch=lit(snapshot.next_number, pa.int32()), id=col("id"), survivor_id=col("id")
    )
    added = {"is_new": lit(True), "cluster": cluster}
    if clusters is not None:
        rows, is_new = rows.join(clusters, "id", "left", totals.rows), is_null(col("old"))
        added = {
            "value": when(is_new, value),
            "is_new": is_new,
            "cluster": coalesce(col("old"), cluster),
        }
    if isinstance(prepared.encoder, SetEncoder):
        schema = rows.schema.set(rows.columns.index("value"), pa.field("value", pa.binary()))
        rows = rows.map(partial(store_tokens, prepared.encoder.tokeniser), schema)
    length = when(col("is_new"), for_stored_values(prepared).length)
    stored = (
        rows.with_columns(**added)
        .select("id", "content", "block", "value", "is_new", "cluster")
        .materialise(new=count(col("is_new")), length=total(length), **_HALVES)
    )
    fingerprint = "".join(f"{(stored.measured[half] or 0) % 2**64:016x}" for half in _HALVES)
    new = Totals(stored.measured["new"], stored.measured["length"] or 0)
    return IncomingBatch(stored.table, is_small, fingerprint, new)


def _has_a_known_id(snapshot: StateSnapshot, rows: Table, count: int, *, is_held: bool) -> bool:
    """Mostly no id is known, and the ids alone are far quicker to read."""
    known, own = snapshot.read("rows", "id"), rows.select("id")
    if is_held:  # Only those that it may have go to its engine.
        words = bloom_of(hashes_of_ids(own.collect()["id"].combine_chunks()))
        known = known.map(partial(ids_in_bloom, words), known.schema).on(own.engine)
    return count_rows(known.join(own, "id", "semi", count)) > 0


def _is_short(rows: Table, length: Expr, count: int) -> Expr:
    """Whether a row is as short as the totals suggest. They leave out the longest values."""
    length, other = coalesce(length, lit(0)), lit(0)
    for part, kind in parts_of(rows, "id"):
        if kind in (pa.string(), pa.binary()):
            other += count_bytes(part)
    if rows.type_of("value") == pa.list_(pa.string()):
        other += coalesce(count_bytes(join_elements(col("value"))), lit(0)) + length * -8
    return (length <= LONGEST_SAMPLED) & (other <= _MOST_OTHER_BYTES // max(count, 1))


def _unchanged(seen: Table, label: str, state_label: str) -> Table | None:
    """The `old` cluster of each `id` that the state has, or None if it has none."""
    has_changed = col("content").differs_from(col("stored"))
    stored = seen.materialise(changed=count(has_changed))
    if changed := stored.measured["changed"]:
        raise InputError(
            f"{label} has other contents than {state_label} for {changed:,} of its ids, such as "
            f"{least_id(stored.table.where(has_changed))!r}. Give changed rows new ids, or start "
            "a new state."
        )
    return stored.table.select("id", "old") if stored.rows else None
