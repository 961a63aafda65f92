"""What the compared columns hold, and so how they are encoded and scored."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Table
from nearjoin.engines.data_types import is_scalar, type_name
from nearjoin.engines.expressions import (
    Expr,
    col,
    count_bytes,
    count_elements,
    is_null,
    lit,
    when,
)
from nearjoin.errors import InputError
from nearjoin.options import Options
from nearjoin.read.plain_types import convert, plain_type, types_in
from nearjoin.records.bits import LONGEST_BYTES, BitEncoder
from nearjoin.records.encoding import Encoder
from nearjoin.records.sets import SetEncoder
from nearjoin.records.strings import StringEncoder
from nearjoin.records.tokens import ArrayElements, CharacterShingles
from nearjoin.records.vectors import VectorEncoder
from nearjoin.stages.prepare.compared_text import compared_fields, compared_texts
from nearjoin.stages.prepare.inputs import Conversion, Input
from nearjoin.stages.prepare.validation import common_length
from nearjoin.stages.prepare.vector_columns import (
    decimal_grid,
    has_numerals,
    holds_only_vectors,
    vector_values,
)
from nearjoin.stages.prepare.written_values import (
    is_text,
    looks_like_fingerprints,
    looks_like_vectors,
    written_bits,
)

_BITS = "bits"
_TEXT, _STRINGS, _INTEGERS = "text", "arrays of strings", "arrays of integers"
_OF_BITS = ("hamming", "jaccard")  # the measures
_VALUE = col("value")
_UNSIGNED = plain_type(pa.uint64())


class Comparison(NamedTuple):
    encoder: Encoder
    rows: list[Table]  # for each input: `id`, `value`, and `block` when blocking
    length: Expr  # about how many tokens a row's `value` has
    note: str | None = None  # on a reading of the columns that may surprise


def compare(inputs: list[Input], options: Options) -> Comparison:
    if options.criterion.is_learned:
        return _of_records(inputs)
    text_option = _text_option(options)
    if _compares_vectors(inputs, options):
        if text_option:
            raise InputError(f"{text_option} is for text, and these are vectors. Leave it out.")
        return _of_vectors(inputs, options)
    if _compares_written_bits(inputs, options):
        return _of_bits(written_bits(inputs), options)
    forms = [_form_of(source) for source in inputs]
    if _compares_digits(inputs, forms, options):
        forms = [_TEXT] * len(inputs)
    column = inputs[0].on[0]  # the user's name, which a conversion changes
    if _TEXT not in forms:
        inputs = list(map(_signed, inputs))
    if len(set(forms)) > 1 or (forms[0] == _BITS and len({s.type_of(s.on[0]) for s in inputs}) > 1):
        raise InputError(
            f"{inputs[0].label} has {_type_of(inputs[0])} to compare, "
            f"but {inputs[1].label} has {_type_of(inputs[1])}. "
            "Choose columns of one kind with --on and --right-on."
        )
    form, name = forms[0], options.criterion.measure
    are_words = all(_type_of(source) == "array<bigint>" for source in inputs)
    if form == _INTEGERS and are_words and options.kind == "vector" and name in _OF_BITS:
        form = _BITS
    if options.kind == "vector" and form != _BITS:
        raise InputError(f"{name} is not a measure of vectors. Use one that is, such as cosine.")
    if form == _INTEGERS and options.kind is None and name in ("cosine", "hamming"):
        raise InputError(
            f"Under {name}, an array of integers could be a set or a vector. Say which with --kind."
        )
    if name == "levenshtein":
        if form != _TEXT or options.tokens is not None:
            raise InputError(
                "levenshtein compares whole texts. Give text columns, and no --tokens."
            )
        strings = StringEncoder(int(options.criterion.set_limit), ignore=options.ignore)
        return Comparison(strings, compared_texts(inputs), count_bytes(_VALUE))
    if form == _TEXT:
        tokens: Any = options.tokens or CharacterShingles(3)
        sets = SetEncoder(replace(tokens, ignore=options.ignore))
        return Comparison(sets, compared_texts(inputs), count_bytes(_VALUE))
    if text_option:
        raise InputError(f"{text_option} is for text, and {column!r} holds {form}. Leave it out.")
    if form == _BITS:
        if name not in _OF_BITS:
            raise InputError(f"{column!r} holds bits, so use hamming or jaccard, not {name}.")
        note = f"{column!r} as 64 bits, not as digits; --tokens char:3 compares it as text"
        is_unasked = _type_of(inputs[0]) == "bigint" and options.kind != "vector"
        return _of_bits(inputs, options)._replace(note=note if is_unasked else None)
    kind = pa.list_(pa.int64() if form == _INTEGERS else pa.string())
    rows = [source.keyed(value=col(source.on[0]).cast(kind)) for source in inputs]
    return Comparison(SetEncoder(ArrayElements()), rows, count_elements(_VALUE))


def _of_records(inputs: list[Input]) -> Comparison:
    """Its encoder only says that the values are whole texts. The model has its own tokens."""
    if len(inputs[0].on) != len(inputs[-1].on):
        raise InputError(
            "--measure learned compares column with column. Name equally many with --on and "
            "--right-on, or give another measure and its --threshold."
        )
    for source in inputs:
        for name in source.on:
            if (kind := source.type_of(name)) == pa.binary() or not is_scalar(kind):
                raise InputError(
                    f"--measure learned compares text, numbers and dates, but {name!r} of "
                    f"{source.label} is {type_name(kind)}. Give a --threshold or a --radius, "
                    "and a measure for it."
                )
    return Comparison(StringEncoder(0), compared_fields(inputs), count_bytes(_VALUE))


def _of_vectors(inputs: list[Input], options: Options) -> Comparison:
    criterion = options.criterion
    read, vectors, widths = vector_values(inputs, criterion.measure)
    rows = [source.keyed(value=value) for source, value in zip(read, vectors, strict=True)]
    grid = decimal_grid(inputs, rows) if criterion.is_distance else None
    encoder = VectorEncoder(criterion.vector_rule().geometry(len(widths)), widths, grid=grid)
    return Comparison(criterion.fit_for(encoder), rows, lit(3 * sum(widths)))


def _of_bits(inputs: list[Input], options: Options) -> Comparison:
    length = common_length(inputs, [*map(_bytes_in, inputs)], "bytes", LONGEST_BYTES)
    encoder = BitEncoder(length, keeps_zeros=options.criterion.measure == "hamming")
    rows = [source.keyed(value=col(source.on[0])) for source in inputs]
    return Comparison(encoder, rows, lit(2 * length))


def compared_type(source: Input) -> pa.DataType:
    return pa.list_(pa.float64()) if has_numerals(source, source.on[0]) else _signed_type(source)


def _signed_type(source: Input) -> pa.DataType:
    """Unsigned 64-bit integers are compared as signed ones are."""
    kind = source.type_of(source.on[0])
    *_, (innermost, _) = types_in(source.own_types[0])
    if innermost != pa.uint64() or len(source.on) > 1:
        return kind
    if kind == _UNSIGNED:
        return pa.int64()
    return pa.list_(pa.int64()) if kind == pa.list_(_UNSIGNED) else kind


def _signed(source: Input) -> Input:
    name, kind = source.on[0], _signed_type(source)
    if kind == source.type_of(name):
        return source
    return source.converted({name: Conversion(col(name), partial(_as_signed, kind), kind)})


def _as_signed(kind: pa.DataType, values: pa.Array) -> pa.Array:
    return convert(values, pa.list_(pa.uint64()) if types.is_list(kind) else pa.uint64()).view(kind)


def _compares_digits(inputs: list[Input], forms: list[str], options: Options) -> bool:
    """64-bit integers are bits, unless the options or the other table say that they are text."""
    pairs = zip(inputs, forms, strict=True)
    if options.kind == "vector" or not all(f == _TEXT or _type_of(s) == "bigint" for s, f in pairs):
        return False
    measure = options.criterion.measure
    may_be_bits = measure == "hamming" or (measure == "jaccard" and _TEXT not in forms)
    return bool(_text_option(options)) or not may_be_bits


def _compares_written_bits(inputs: list[Input], options: Options) -> bool:
    measure = options.criterion.measure
    if measure not in _OF_BITS or _text_option(options) or options.kind == "set":
        return False
    written = [source for source in inputs if is_text(source, source.on[0])]
    binary = [source for source in inputs if _type_of(source) == "binary"]
    if not written or len(written + binary) < len(inputs) or any(len(s.on) > 1 for s in inputs):
        return False
    if options.kind == "vector" or binary:
        return True
    return all(looks_like_fingerprints(source, measure) for source in written)


def _compares_vectors(inputs: list[Input], options: Options) -> bool:
    criterion = options.criterion
    held = [source for source in inputs if holds_only_vectors(compared_type(source))]
    if held and not criterion.takes_vectors:
        raise InputError(
            f"{held[0].on[0]!r} holds vectors, which {criterion.measure} does not score. "
            "Use cosine, dot, euclidean or another measure of vectors."
        )
    is_vector = criterion.takes_only_vectors or bool(held)
    if is_vector and options.kind == "set":
        raise InputError(f"These are vectors under {criterion.measure}. Leave out --kind set.")
    if is_vector or not criterion.takes_vectors:
        return is_vector
    if options.kind is None and not _text_option(options):
        return all(looks_like_vectors(source) for source in inputs)
    return options.kind == "vector"


def _type_of(source: Input) -> str:
    return type_name(compared_type(source))


def _text_option(options: Options) -> str | None:
    """An option that was given, and says that the values are text."""
    return "--tokens" if options.tokens else "--ignore" if options.ignore else None


def _bytes_in(source: Input) -> Expr:
    kind, value = source.type_of(source.on[0]), col(source.on[0])
    if kind == pa.int64():
        return when(~is_null(value), lit(8))
    return count_bytes(value) if kind == pa.binary() else count_elements(value) * 8


def _form_of(source: Input) -> str:
    kind = compared_type(source)
    if len(source.on) == 1 and types.is_list(kind):
        if types.is_integer(kind.value_type):
            return _INTEGERS
        if kind.value_type in (pa.string(), pa.null()):
            return _STRINGS
    is_duration = types.is_duration(source.own_types[0])
    if len(source.on) == 1 and kind in (pa.binary(), pa.int64()) and not is_duration:
        return _BITS
    for name in source.on:
        kind = source.type_of(name)
        if kind == pa.binary() or not (
            is_scalar(kind) or type_name(kind) in ("variant", "interval")
        ):
            raise InputError(
                f"Column {name!r} of {source.label} is {type_name(kind)}. Compare text "
                "columns, or one column of arrays of strings or integers, or of bits."
            )
    return _TEXT
