"""Merge a command's flags with its --config file into plain values."""

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from nearjoin.cli.flags import DECIMAL, FLAGS, INTEGER, NAMES, SETTINGS, SWITCH
from nearjoin.errors import InputError, suggest
from nearjoin.options import TypedNames


def merge_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    """A value or None for each flag. Column lists become sequences, and `conf` a dict."""
    known = [name for name in flags if name != "config"]
    from_file = {} if flags["config"] is None else _read_config(flags["config"], known)
    given = {name: flags[name] for name in known if flags[name] is not None}
    for name, value in given.items():
        if FLAGS[name].kind == NAMES:
            given[name] = _split_names(name, value)
    given["conf"] = {**from_file.get("conf", {}), **_split_conf(flags["conf"] or ())}
    if given.keys() & {"threshold", "radius"}:  # Either flag replaces the file's cut-off.
        from_file |= {"threshold": None, "radius": None}
    return dict.fromkeys(known) | from_file | given


def _read_config(path: str, known: Collection[str]) -> dict[str, Any]:
    import tomllib

    try:
        table = tomllib.loads(Path(path).read_text("utf-8-sig"), parse_float=Decimal)
    except OSError as error:
        raise InputError(
            f"Cannot read --config {path}: {error.strerror}. Check the path."
        ) from None
    except ValueError as error:
        raise InputError(f"--config {path} is not TOML in UTF-8: {error}. Mend it.") from None
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(f"{path} has the unknown key {key!r}. {suggest(name, known)}")
        if name in values:
            raise InputError(f"{path} sets {key!r} twice. Remove one.")
        values[name] = _convert(name, value, where=f"{key} in {path}")
    return values


def _convert(name: str, value: Any, where: str) -> Any:
    kind = FLAGS[name].kind
    is_strings = isinstance(value, list) and all(isinstance(entry, str) for entry in value)
    if kind == NAMES:
        if isinstance(value, str):
            return _split_names(name, value)
        valid, wanted = is_strings, "a string or a list of strings"
    elif kind == SETTINGS:
        if is_strings:
            return _split_conf(value)
        if isinstance(value, dict):
            return _flatten_conf(value, where)
        valid, wanted = False, 'a table, or a list of "K=V" strings'
    elif kind == DECIMAL:
        if type(value) in {int, Decimal, str}:
            return str(value)
        valid, wanted = False, "a number"
    elif kind == INTEGER:
        valid, wanted = type(value) is int, "a whole number"
    elif kind == SWITCH:
        valid, wanted = isinstance(value, bool), "true or false"
    else:
        valid, wanted = isinstance(value, str), "a string"
    if not valid:
        raise InputError(f"{where} must be {wanted}.")
    return value


def _split_names(name: str, text: str) -> TypedNames:
    names = TypedNames.parse(text)
    if not all(names):
        flag = "--" + name.replace("_", "-")
        raise InputError(f"{flag} {text!r} has an empty column name. Write COL or COL,COL.")
    return names


def _split_conf(entries: Iterable[str]) -> dict[str, str]:
    conf = {}
    for entry in entries:
        key, equals, value = entry.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--conf {entry!r} is not K=V, such as spark.driver.memory=4g.")
        conf[key.strip()] = value
    return conf


def _flatten_conf(table: Mapping[str, Any], where: str, prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted spark.driver.memory as nested tables."""
    conf: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            conf |= _flatten_conf(value, where, f"{prefix}{key}.")
        elif isinstance(value, bool):
            conf[prefix + key] = str(value).lower()
        elif isinstance(value, str | int | Decimal):
            conf[prefix + key] = str(value)
        else:
            raise InputError(f"{prefix}{key} of {where} must be a string, a number or a boolean.")
    return conf
