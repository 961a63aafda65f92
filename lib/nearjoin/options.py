"""The options of a job, checked as far as they can be without looking at the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from numbers import Integral
from os import PathLike
from typing import Any

from nearjoin.errors import InputError, suggest
from nearjoin.filters.catalogue import FAMILIES
from nearjoin.measures.catalogue import LEARNED, Criterion
from nearjoin.records.ignoring import Ignoring
from nearjoin.records.tokens import Tokeniser, parse_tokens
from nearjoin.steps.plan import DEFAULT_TASK_MEMORY

Names = str | list[str] | tuple[str, ...]
Number = int | float | str | Decimal

_LARGEST_EXPONENT = 300
_MATCHES = ("one-to-one", "many-to-one", "one-to-many")
_IGNORED = ("accents", "punctuation")


class TypedNames(tuple[str, ...]):
    """Names that were typed with commas between them. A comma may yet be part of a name."""

    text: str

    @classmethod
    def parse(cls, text: str) -> "TypedNames":
        names = cls(part.strip() for part in text.split(","))
        names.text = text
        return names


@dataclass(frozen=True)
class Side:
    """The columns to use of one table."""

    on: tuple[str, ...]
    id: tuple[str, ...]
    block: tuple[str, ...]
    is_numbered: bool  # even if it has a column `id`

    @property
    def id_text(self) -> str | None:
        return self.id.text if isinstance(self.id, TypedNames) else ",".join(self.id) or None


@dataclass(frozen=True)
class KeepRule:
    """Which row of a cluster survives."""

    largest: bool
    column: str | None  # None for the length of what is compared

    @classmethod
    def parse(cls, rule: str) -> "KeepRule":
        end, _, column = rule.partition(":")
        if rule == "longest":
            return cls(True, None)
        if end not in ("min", "max") or not column:
            raise InputError(f"--keep {rule!r} is not understood. Use min:COL, max:COL or longest.")
        return cls(end == "max", column)

    def __str__(self) -> str:
        end = "max" if self.largest else "min"
        return "longest" if self.column is None else f"{end}:{self.column}"


@dataclass(frozen=True)
class Options:
    left: Side
    right: Side | None
    criterion: Criterion
    tokens: Tokeniser | None
    ignore: Ignoring | None
    kind: str | None
    carry: tuple[str, ...]
    top_k: int | None
    recall: float
    filter: str
    seed: int
    partitions: int | None
    task_memory: int  # MiB
    keep: KeepRule | None = None
    cluster: str | None = None
    state: str | None = None
    audit: int | None = None
    rows: int | None = None
    executors: int | None = None
    how: str = "inner"
    match: str = "one-to-one"
    model: Any = None  # a path, or what that file holds

    @classmethod
    def parse(
        cls,
        two_tables: bool,
        *,
        on: Names | None = None,
        right_on: Names | None = None,
        id: Names | None = None,
        right_id: Names | None = None,
        row_ids: bool | None = None,
        measure: str | None = None,
        threshold: Number | None = None,
        radius: Number | None = None,
        tokens: str | None = None,
        ignore: Names | None = None,
        kind: str | None = None,
        block: Names | None = None,
        right_block: Names | None = None,
        carry: Names | None = None,
        top_k: int | None = None,
        how: str | None = None,
        match: str | None = None,
        recall: Number | None = None,
        filter: str | None = None,
        seed: int | None = None,
        partitions: int | None = None,
        task_memory: int | None = None,
        keep: str | None = None,
        cluster: str | None = None,
        state: str | None = None,
        audit: int | None = None,
        rows: int | None = None,
        executors: int | None = None,
        model: Any = None,
    ) -> "Options":
        """None means that an option was not given."""
        if row_ids not in (None, True, False):
            raise InputError(f"row_ids is True or False, not {row_ids!r}.")
        left = Side(_names("on", on), _names("id", id), _names("block", block), bool(row_ids))
        if not left.on:
            raise InputError("Say which column to compare with --on.")
        if left.id and row_ids:
            raise InputError("--row-ids numbers the rows. Leave out either it or --id.")
        if not two_tables and (right_on, right_id, right_block) != (None,) * 3:
            raise InputError("--right-on, --right-id and --right-block need a second table.")
        if right_block is not None and not left.block:
            raise InputError("--right-block needs --block, for the first table's columns.")
        right = Side(
            _names("right-on", right_on) or left.on,
            _names("right-id", right_id) or left.id,
            _names("right-block", right_block) or left.block,
            left.is_numbered,
        )
        chance = _decimal("recall", recall)
        if chance is not None and not 0 < chance <= 1:
            raise InputError(f"--recall must be above 0 and at most 1, not {chance}.")
        family = _choice("filter", filter, ("auto", *FAMILIES)) or "auto"
        if family != "auto" and not FAMILIES[family].is_exact and float(chance or 1) == 1:
            raise InputError(f"--filter {family} can miss pairs. Give a --recall under 1 too.")
        if measure == LEARNED:
            unused = {"tokens": tokens, "kind": kind, "audit": audit}
            unused |= {"filter": family != "auto", "recall": float(chance or 1) < 1}
            _check_learned(unused | {"cluster direct": cluster == "direct"}, state, model)
        elif model is not None:
            raise InputError(f"--model is for --measure {LEARNED}. Leave out one or the other.")
        has_limit = threshold is not None or radius is not None or measure == LEARNED
        is_unlimited = top_k is not None and not has_limit
        if is_unlimited and family != "auto":
            raise InputError("--filter needs a --threshold or --radius. Give one, or leave it out.")
        if state is not None:
            _check_incremental(two_tables, measure, cluster, audit, row_ids)
        return cls(
            left=left,
            right=right if two_tables else None,
            criterion=Criterion.unlimited(_text("measure", measure) or "jaccard")
            if is_unlimited
            else Criterion.parse(
                _text("measure", measure) or "jaccard",
                _decimal("threshold", threshold),
                _decimal("radius", radius),
            ),
            tokens=None if tokens is None else parse_tokens(_text("tokens", tokens) or ""),
            ignore=parse_ignore(ignore),
            kind=_choice("kind", kind, ("set", "vector")),
            carry=_names("carry", carry),
            top_k=_whole("top-k", top_k, 1, 2**31 - 1),
            how=_choice("how", how, ("inner", "left", "full")) or "inner",
            match=_choice("match", match, _MATCHES) or "one-to-one",
            model=model,
            recall=float(chance or 1),
            filter=family,
            seed=_whole("seed", seed, 0, 2**63 - 1) or 0,
            partitions=_whole("partitions", partitions, 1, 2**17),
            task_memory=_whole("task-memory", task_memory, 16, 2**16) or DEFAULT_TASK_MEMORY >> 20,
            keep=None if keep is None else KeepRule.parse(_text("keep", keep) or ""),
            cluster=_choice("cluster", cluster, ("components", "direct")),
            state=_text("state", state),
            audit=_whole("audit", audit, 1, 100_000),
            rows=_whole("rows", rows, 1, 10**13),
            executors=_whole("executors", executors, 1, 10**5),
        )

    @property
    def sides(self) -> list[Side]:
        return [self.left] if self.right is None else [self.left, self.right]

    def describe(self) -> dict[str, Any]:
        """The options by their keywords, ready for JSON."""
        criterion, right_block = self.criterion, self.sides[-1].block
        described = {
            "on": list(self.left.on),
            "right_on": self.right and list(self.right.on),
            "id": self.left.id_text,
            "right_id": self.right and self.right.id_text,
            "row_ids": self.left.is_numbered or None,
            "measure": criterion.measure,
            "radius" if criterion.is_distance else "threshold": _described_limit(criterion),
            "tokens": self.tokens and str(self.tokens),
            "ignore": self.ignore and [name for name in _IGNORED if getattr(self.ignore, name)],
            "kind": self.kind,
            "block": list(self.left.block) or None,
            "right_block": None if right_block == self.left.block else list(right_block),
            "carry": list(self.carry) or None,
            "top_k": self.top_k,
            "how": None if self.how == "inner" else self.how,
            "match": None if self.match == "one-to-one" else self.match,
            "recall": self.recall,
            "filter": self.filter,
            "seed": self.seed,
            "partitions": self.partitions,
            "task_memory": self.task_memory,
            "keep": self.keep and str(self.keep),
            "cluster": self.cluster,
            "state": self.state,
            "model": str(self.model) if isinstance(self.model, str | PathLike) else None,
            "audit": self.audit,
            "rows": self.rows,
            "executors": self.executors,
        }
        return {name: value for name, value in described.items() if value is not None}


def parse_engine(name: object) -> str:
    return _choice("engine", name, ("auto", "local", "spark")) or "auto"


def parse_ignore(value: object) -> Ignoring | None:
    names = _names("ignore", TypedNames.parse(value) if isinstance(value, str) else value)
    chosen = {_choice("ignore", name, _IGNORED) for name in names}
    return Ignoring(*(name in chosen for name in _IGNORED)) if chosen else None


def measure_of(command: str, keywords: Mapping[str, Any]) -> Any:
    """The measure that was named, or else the command's own."""
    measure, threshold, radius, model = map(
        keywords.get, ("measure", "threshold", "radius", "model")
    )
    if measure is not None:
        return measure
    if model is not None or (command in ("link", "dedup") and (threshold, radius) == (None, None)):
        return LEARNED
    return "tfidf" if command == "link" else "jaccard"


def _described_limit(criterion: Criterion) -> float | str | None:
    """As a number, unless a float would lose some of its digits."""
    if not criterion.has_limit:
        return None
    limit = criterion.limit
    return float(limit) if Decimal(repr(float(limit))) == limit else str(limit)


def _check_learned(unused: Mapping[str, object], state: object, model: object) -> None:
    if name := next((name for name, value in unused.items() if value), None):
        raise InputError(
            f"--{name} does not go with --measure {LEARNED}, which is the default without a limit. "
            "Leave it out, or give another measure and its --threshold."
        )
    if state is not None and model is None:
        raise InputError(
            f"Under --measure {LEARNED}, --state needs one --model for all batches. Learn it in a "
            "run without --state, or give another measure and its --threshold."
        )


def _check_incremental(
    two_tables: bool, measure: object, cluster: object, audit: object, row_ids: object
) -> None:
    refusals = [
        (measure == "tfidf", "tfidf, whose weights change with every batch. Use jaccard or cosine"),
        (
            cluster == "direct",
            "--cluster direct, as a later row could displace a survivor. Leave it out",
        ),
        (two_tables, "--against. Run the reference as the first batch instead"),
        (audit is not None, "--audit. Audit a run without --state instead"),
        (bool(row_ids), "--row-ids, as the numbers would repeat. Name a column with --id"),
    ]
    for applies, reason in refusals:
        if applies:
            raise InputError(f"--state does not work with {reason}.")


def _text(option: str, value: object) -> str | None:
    if value is None or (isinstance(value, str) and value):
        return value
    raise InputError(f"--{option} takes a name, not {value!r}.")


def _names(option: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    names = (
        value if isinstance(value, tuple) else tuple(value) if isinstance(value, list) else (value,)
    )
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"--{option} takes column names, not {value!r}.")
    # Among more pieces, as of "Name, first,Name, last", only the table can tell.
    if len(set(names)) < len(names) and not (isinstance(names, TypedNames) and len(names) > 2):
        raise InputError(f"--{option} names a column twice.")
    return names


def _choice(option: str, value: object, choices: tuple[str, ...]) -> str | None:
    name = _text(option, value)
    if name is not None and name not in choices:
        raise InputError(f"Unknown --{option} {name!r}. {suggest(name, choices)}")
    return name


def _whole(option: str, value: object, least: int, most: int) -> int | None:
    if value is None:
        return None
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"--{option} takes a whole number from {least} to {most}, not {value!r}.")
    return int(value)


def _decimal(option: str, value: object) -> Decimal | None:
    """The number as it was typed: a float counts as its shortest decimal form."""
    if value is None:
        return None
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or (number and abs(number.adjusted()) > _LARGEST_EXPONENT):
        raise InputError(f"--{option} takes a decimal number such as 0.8, not {value!r}.")
    return number
