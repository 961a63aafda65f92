"""`nearjoin preview`: how a file is read. For a local file, no engine is even imported."""

from collections.abc import Mapping
from typing import Any

from rich.cells import cell_len

from nearjoin.cli.inputs import DIALECT_SETTINGS
from nearjoin.cli.preview_tokens import checked_tokens, spelled_tokens
from nearjoin.cli.settings import merge_settings
from nearjoin.cli.terminal import say, shortened
from nearjoin.errors import InputError
from nearjoin.read.column_names import find_column
from nearjoin.read.dialect import Dialect
from nearjoin.read.first_rows import FirstRows, first_rows
from nearjoin.read.reading_log import ReadingLog, describe_form
from nearjoin.read.sources import Source, find_source

_ROWS, _COLUMNS, _NAMES, _TOKENS = 10, 20, 100, 12
_CELL_CHARACTERS = 40


def preview(path: str, flags: Mapping[str, Any]) -> None:
    settings = merge_settings(flags)
    if settings["tokens"] is not None and settings["on"] is None:
        raise InputError("--tokens needs --on, which names the text to divide.")
    dialect = Dialect.parse(**{name: settings[name] for name in DIALECT_SETTINGS})
    source = find_source(path)
    if source.files and settings["engine"] in (None, "auto", "local"):
        found = first_rows(source, dialect, _ROWS)
    else:
        found = _through_engine(source, dialect, settings)
    on = [find_column(list(found.columns), name, "--on", path) for name in settings["on"] or ()]
    tokens = _token_lines(found, on, settings["tokens"]) if on else []
    for lines in filter(None, (_fact_lines(source, found), _row_lines(found), tokens)):
        for line in (*lines, ""):
            say(line)


def _through_engine(source: Source, dialect: Dialect, settings: Mapping[str, Any]) -> FirstRows:
    from nearjoin.cli.engine_choice import choose_engine

    log = ReadingLog()
    with choose_engine(settings, [source]).start(settings, brief=False) as engine:
        names, rows = engine.scan(source, dialect, log).head(_ROWS + 1)
    return FirstRows(names, rows[:_ROWS], len(rows), len(rows) <= _ROWS, log)


def _fact_lines(source: Source, found: FirstRows) -> list[str]:
    facts = describe_form(found.log.forms[0]) if found.log.forms else {}
    facts = {name: text.removeprefix(f"{name} ") for name, text in facts.items()}
    if len(source.files) > 1:
        facts["files"] = f"{len(source.files):,}, of which one is shown"
    names = [f"{name} ({kind})" if kind else name for name, kind in found.columns.items()]
    facts["columns"] = _listed(names, _NAMES, ", ")
    facts["rows"] = f"{found.row_count:,}" if found.is_whole else f"at least {found.row_count:,}"
    if found.log.blank_rows:
        facts["blank rows"] = f"{found.log.blank_rows:,}, passed over"
    return [f"{name:<10} {text}" for name, text in facts.items()]


def _row_lines(found: FirstRows) -> list[str]:
    names = list(found.columns)[:_COLUMNS]
    table = [[_cell(name) for name in names]]
    table += [[_cell(row.get(name)) for name in names] for row in found.rows]
    widths = [max(map(cell_len, cells)) for cells in zip(*table, strict=True)]
    padded = (
        [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        for row in table
    )
    return ["  ".join(row).rstrip() for row in padded] if found.rows else []


def _token_lines(found: FirstRows, on: list[str], specification: str | None) -> list[str]:
    tokeniser = checked_tokens(specification or "char:3")
    lines, has_text = [], False
    for row in found.rows:
        values = [row[name] for name in on if row.get(name) not in (None, "")]
        match values:
            case []:
                lines.append("empty, so it matches nothing")
            case [bytes() | bytearray() as bits]:
                lines.append(f"{8 * len(bits):,} bits, {int.from_bytes(bits).bit_count():,} set")
            case [int() as word] if found.columns[on[0]] in {"int64", "bigint"} and len(on) == 1:
                lines.append(f"64 bits, {(word % 2**64).bit_count()} set")
            case [list() as elements]:
                lines.append(f"{len(elements):,} elements: {_listed(list(map(_cell, elements)))}")
            case _:
                has_text = True
                tokens = spelled_tokens(" ".join(map(str, values)), tokeniser)
                shown = [repr(token[:_CELL_CHARACTERS]) for token in tokens[: _TOKENS + 1]]
                lines.append(f"{len(tokens):,} token(s): {_listed(shown)}")
    return [f"--on {','.join(on)}" + f" --tokens {tokeniser}" * has_text, *lines]


def _listed(texts: list[str], most: int = _TOKENS, separator: str = " ") -> str:
    return separator.join(texts[:most] + ["..."] * (len(texts) > most))


def _cell(value: object) -> str:
    if isinstance(value, bytes | bytearray):
        value = value.hex()
    return shortened("" if value is None else str(value), _CELL_CHARACTERS)
