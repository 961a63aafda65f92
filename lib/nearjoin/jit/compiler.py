"""From a marked function and the kinds of its arguments to machine code, by Numba.

Kernels do without Numba's reference counting, which would cost atomic operations on every call
between them, and without its wrappers for Python.
"""

import os
from contextlib import suppress
from functools import cache
from types import CellType, CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, njit, types
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

from nearjoin.jit.machine_code import MOST_RESULTS, MachineCode
from nearjoin.jit.marks import METHOD_NAMES, Intrinsic, Marked

# The lean compiler leans on internals, which a later Numba could change without an error.
# The upper bound in pyproject.toml goes with this.
_NEWEST_TESTED_NUMBA = (0, 68)
_NUMBERS = {"?": types.boolean, "q": types.int64, "d": types.float64}
_WORDS = types.CPointer(types.int64)


class _Pipeline(Compiler):  # type: ignore[misc]
    """The lean compiler, or Numba's own where this function or this Numba does not suit it."""

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        self._settings = settings

    def compile_extra(self, function: Any) -> Any:
        with suppress(Exception):
            from nearjoin.jit.lean_compiler import LeanCompiler

            if numba.version_info[:2] <= _NEWEST_TESTED_NUMBA:
                return LeanCompiler(*self._settings).compile_extra(function)
        return super().compile_extra(function)


_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": _Pipeline,
}


def compile_kernel(kernel: Marked, kinds: Any) -> MachineCode:
    for name in list(METHOD_NAMES):
        _register_method_name(name)
    body, arguments, takes = numba_form(kernel), _type_of(kinds), _letters_of(kinds)
    gives: list[str] = []

    @extending.intrinsic  # type: ignore[untyped-decorator]
    def take(_typing: Any, _words: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            words = (_word_at(builder, values[0], place) for place in range(len(takes)))
            return _build(context, builder, arguments, map(builder.load, words))

        return arguments(_WORDS), emit

    @extending.intrinsic  # type: ignore[untyped-decorator]
    def give(_typing: Any, _words: Any, result: Any) -> Any:
        is_tuple = isinstance(result, types.BaseTuple)
        parts = list(result) if is_tuple else [] if result == types.none else [result]
        if len(parts) > MOST_RESULTS:
            return None
        gives[:] = map(_result_letter, parts)

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
            for place, (part, letter) in enumerate(zip(parts, gives, strict=True)):
                value = builder.extract_value(values[1], place) if is_tuple else values[1]
                wide = context.cast(builder, value, part, _NUMBERS[letter.replace("?", "q")])
                word = _word_at(builder, values[0], place)
                builder.store(builder.bitcast(wide, ir.IntType(64)), word)

        return types.void(_WORDS, result), emit

    @njit(**_OPTIONS)  # type: ignore[untyped-decorator]
    def entry(words: Any) -> None:
        give(words, body(*take(words)))

    entry.compile((_WORDS,))
    [compiled] = entry.overloads.values()
    module = binding.parse_assembly(compiled.library.get_llvm_str())
    return _assemble(module, compiled.fndesc.mangled_name, takes, "".join(gives))


def _assemble(module: Any, entry: str, takes: str, gives: str) -> MachineCode:
    """Numba's names are unique only within the process that compiled, so they are all hidden."""
    needs, name = [], f"kernel_{os.urandom(12).hex()}"
    for value in (*module.functions, *module.global_variables):
        if value.name == entry:
            value.name = name
        elif not value.is_declaration:
            value.linkage = "internal"
        elif not value.name.startswith("llvm."):
            needs.append(value.name)
    holds_addresses = any("numba.dynamic" in value.name for value in module.global_variables)
    image = _machine().emit_object(module)
    return MachineCode(image, name, tuple(needs), takes, gives, holds_addresses)


@cache
def _machine() -> Any:
    """As Numba sets up its own."""
    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    target = binding.Target.from_triple(triple)
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, 3, reloc, "jitdefault", jit=True)


@cache
def numba_form(marked: Marked) -> Any:
    """Numba's dispatcher or intrinsic, which sees Numba's forms of all that it calls."""
    function: Any = marked.function
    if isinstance(marked, Intrinsic):
        return extending.intrinsic(function)

    def form(value: Any) -> Any:
        return numba_form(value) if isinstance(value, Marked) else value

    code: CodeType = function.__code__
    names = dict(function.__globals__)
    names.update((name, form(names[name])) for name in code.co_names if name in names)
    cells = tuple(CellType(form(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = FunctionType(code, names, None, function.__defaults__, cells)
    dispatcher = njit(forceinline=True, **_OPTIONS)(copy)
    # Numba would compile it again for each constant and for each width of integer.
    if typed := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda kinds, named: typed([*map(_widen, kinds)], named)
    return dispatcher


def _widen(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind in types.signed_domain else kind


@cache
def _register_method_name(name: str) -> None:
    def resolve(self: Any, *_arguments: Any) -> Any:
        marked = getattr(self.instance_class, name, None)
        if not isinstance(marked, Marked):
            return None
        method = numba_form(marked)
        return lambda self, *_arguments: method(self, *_arguments)

    options = {**_OPTIONS, "forceinline": True}
    extending.overload_method(types.BaseNamedTuple, name, jit_options=options, strict=False)(
        resolve
    )


def _type_of(kind: Any) -> Any:
    if isinstance(kind, str):
        return _NUMBERS[kind]
    if isinstance(kind[0], str):
        return types.Array(numba.from_dtype(np.dtype(kind[0])), *kind[1:])
    return types.BaseTuple.from_types([_type_of(part) for part in kind[1:]], kind[0])


def _letters_of(kind: Any) -> str:
    if isinstance(kind, str):
        return kind
    if isinstance(kind[0], str):
        return "Q" + "qq" * int(kind[1])
    return "".join(map(_letters_of, kind[1:]))


def _result_letter(kind: Any) -> str:
    return "?" if isinstance(kind, types.Boolean) else "d" if kind in types.real_domain else "q"


def _word_at(builder: Any, words: Any, place: int) -> Any:
    return builder.gep(words, [ir.IntType(64)(place)])


def _build(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    """A value of this type from the next words."""
    if isinstance(kind, types.BaseTuple):
        parts = [_build(context, builder, part, words) for part in kind]
        return context.make_tuple(builder, kind, parts)
    if kind == types.boolean:
        return context.cast(builder, next(words), types.int64, kind)
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()
