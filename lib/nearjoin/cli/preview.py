"""`nearjoin preview`: how a file is read, by the reader and the first stage of a run."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import pyarrow as pa

from nearjoin.cli.engine_choice import choose_engine
from nearjoin.cli.inputs import dialects_of
from nearjoin.cli.preview_tokens import normalised, spelled_tokens
from nearjoin.cli.settings import merge_settings
from nearjoin.cli.terminal import say, shortened
from nearjoin.engines.base import SourceScan, ascending
from nearjoin.engines.data_types import has_spark_types
from nearjoin.engines.expressions import col, lit, text
from nearjoin.engines.text_output import cell_texts
from nearjoin.errors import InputError
from nearjoin.measures.catalogue import Criterion
from nearjoin.options import Options
from nearjoin.read.own_columns import restored
from nearjoin.read.reading_log import ReadingLog, describe_form
from nearjoin.read.sources import Source, find_source
from nearjoin.read.text.first_rows import check_start
from nearjoin.records.bits import BitEncoder
from nearjoin.records.encoding import Encoder
from nearjoin.records.strings import StringEncoder
from nearjoin.records.vectors import VectorEncoder
from nearjoin.stages.prepare.comparison import compare, compared_type
from nearjoin.stages.prepare.inputs import ROW_NUMBER
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.validation import validate
from nearjoin.stages.prepare.vector_columns import holds_only_vectors
from nearjoin.stages.tables import count_rows

logger = logging.getLogger("nearjoin")

_ROWS, _COLUMNS, _NAMES, _TOKENS = 10, 20, 100, 12
_CELL_CHARACTERS = 40
_CHECKED_ROWS = 100_000
_COMPARING = ("on", "measure", "tokens", "ignore", "kind")


def preview(path: str, flags: Mapping[str, Any]) -> None:
    settings = merge_settings(flags)
    for name in (*_COMPARING, "id", "row_ids") if settings["on"] is None else ():
        if settings[name] is not None:
            raise InputError(f"--{name.replace('_', '-')} needs --on, which names what to compare.")
    options = None if settings["on"] is None else _options(settings)
    source, log = find_source(path), ReadingLog()
    dialect = replace(dialects_of(settings, 1)[0], is_preview=True)
    check_start(source, dialect)
    with choose_engine(settings, [source]).start(settings, brief=False) as engine:
        scan = engine.scan(source, dialect, log)
        rows = _first_rows(scan.first(_ROWS + 1))
        tokens = [] if options is None else _token_lines(scan, options, settings["measure"])
    count = len(rows) if scan.row_count is None else scan.row_count
    is_whole = log.is_whole and (scan.row_count is not None or count <= _ROWS)
    facts = _fact_lines(source, scan, log, f"{count:,}" if is_whole else f"at least {count:,}")
    for lines in filter(None, (facts, _row_lines(rows[:_ROWS]), tokens)):
        for line in (*lines, ""):
            say(line)


def _options(settings: Mapping[str, Any]) -> Options:
    """The limit has no part in how values are read, so any will do."""
    given = {name: settings[name] for name in (*_COMPARING, "id", "row_ids")}
    is_distance = Criterion(settings["measure"] or "jaccard", Decimal(1)).is_distance
    given["radius" if is_distance else "threshold"] = 1
    return Options.parse(False, **given)


def _first_rows(scan: SourceScan) -> pa.RecordBatch:
    """As the cells of a CSV result would be."""
    rows = scan.open((), ROW_NUMBER, whole=True)[1]
    of_spark = [field.name for field in scan.schema if has_spark_types(field.type)]
    rows = rows.with_columns(**{name: text(col(name)) for name in of_spark}) if of_spark else rows
    own = pa.schema(f.with_type(pa.string()) if f.name in of_spark else f for f in scan.schema)
    found = rows.collect().cast(rows.schema).sort_by(ROW_NUMBER).combine_chunks().to_batches()
    cells = (
        map(cell_texts, restored(found[0], own).columns)
        if found
        else [pa.array([], pa.string())] * len(own)
    )
    # A run would carry text that is not UTF-8 as it is.
    written = (texts.view(pa.binary()).to_pylist() for texts in cells)
    shown = [[(cell or b"").decode(errors="replace") for cell in each] for each in written]
    return pa.record_batch(shown, own.names)


def _fact_lines(source: Source, scan: SourceScan, log: ReadingLog, rows: str) -> list[str]:
    form = log.forms[0] if log.forms else source.format and {"format": source.format.value}
    facts = (
        {n: text.removeprefix(f"{n} ") for n, text in describe_form(form).items()} if form else {}
    )
    if len(source.files) > 1:
        facts["files"] = f"{len(source.files):,}"
    kinds = (getattr(field.type, "type_name", field.type) for field in scan.schema)
    named = zip(scan.columns, kinds, strict=True)
    names = [name if scan.untyped else f"{name} ({str(kind)[:200]})" for name, kind in named]
    facts |= {"columns": _listed(names, _NAMES, ", "), "rows": rows}
    if log.blank_rows:
        facts["blank rows"] = f"{log.blank_rows:,}, passed over"
    if not log.is_whole:
        later = "A run reads the rest, which may hold faults"
        facts["checked"] = f"only the start. {later}{'' if scan.untyped else ', columns and types'}"
    return [f"{name:<10} {text}" for name, text in facts.items()]


def _row_lines(rows: pa.RecordBatch) -> list[str]:
    from rich.cells import cell_len

    shown = zip(rows.schema.names, rows.columns[:_COLUMNS], strict=False)
    columns = [[*map(_cell, [name, *cells.to_pylist()])] for name, cells in shown]
    padded = (
        [cell + " " * (max(map(cell_len, cells)) - cell_len(cell)) for cell in cells]
        for cells in columns
    )
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)] if len(rows) else []


def _token_lines(scan: SourceScan, options: Options, measure: str | None) -> list[str]:
    scan = scan.first(_CHECKED_ROWS)
    if not options.left.is_numbered:
        try:
            (source,) = open_inputs([scan], options)
            validate(source, source.keyed(), lit(0))
        except InputError as error:
            if options.left.id or "--row-ids" not in str(error):
                raise
            logger.warning("%s", error)  # A run with another option would go on.
    options = replace(options, left=replace(options.left, id=(), is_numbered=True))
    (source,) = open_inputs([scan], options)
    if measure is None and holds_only_vectors(compared_type(source)):
        measure = "cosine"
        options = replace(options, criterion=replace(options.criterion, measure=measure))
    encoder, (rows,), length, note = compare([source], options)
    validate(source, rows, length)
    values = rows.top(_ROWS, ascending("id")).collect()["value"].to_pylist()
    title = f"--on {','.join(source.on)}" + f" --measure {measure}" * (measure is not None)
    if rows.type_of("value") == pa.string() and not isinstance(encoder, StringEncoder):
        title += f" --tokens {options.tokens or 'char:3'}"
    notes = [f"This compares {note}."] if note else []
    if (count_rows(source.rows) if scan.row_count is None else scan.row_count) == _CHECKED_ROWS:
        notes.append(f"Values and ids were checked only in the first {_CHECKED_ROWS:,} rows.")
    return [title, *notes, *(_describe(value, encoder) for value in values)]


def _describe(value: Any, encoder: Encoder | Any) -> str:
    if value is None:
        return "empty, so it matches nothing"
    if isinstance(encoder, BitEncoder):
        words = [value] if isinstance(value, int) else value
        ones = sum(((word or 0) % 2**64).bit_count() for word in words)
        return f"{8 * encoder.length:,} bits, {ones:,} set"
    if isinstance(value, list):
        is_vector = isinstance(encoder, VectorEncoder)
        value = value if is_vector else [each for each in dict.fromkeys(value) if each is not None]
        unit = "numbers" if is_vector else "elements"
        return f"{len(value):,} {unit}: {_listed([*map(_cell, value[: _TOKENS + 1])])}"
    if isinstance(encoder, StringEncoder):
        return repr(normalised(value, encoder.ignore)[: 2 * _CELL_CHARACTERS])
    tokens = spelled_tokens(value, encoder.tokeniser)  # type: ignore[union-attr]
    shown = [repr(token[:_CELL_CHARACTERS]) for token in tokens[: _TOKENS + 1]]
    return f"{len(tokens):,} token(s): {_listed(shown)}" if tokens else _describe(None, encoder)


def _listed(texts: list[str], most: int = _TOKENS, separator: str = " ") -> str:
    return separator.join(texts[:most] + ["..."] * (len(texts) > most))


def _cell(value: object) -> str:
    return shortened("" if value is None else str(value), _CELL_CHARACTERS)
