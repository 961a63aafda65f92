"""The measures by name, and the thresholds that each takes."""

from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from math import nan

from nearjoin.errors import InputError, suggest
from nearjoin.measures import bounds, vector
from nearjoin.measures.base import Measure
from nearjoin.measures.levenshtein import LevenshteinMeasure
from nearjoin.measures.overlap import OverlapMeasure
from nearjoin.measures.tfidf import TfidfMeasure
from nearjoin.measures.vector import VectorMeasure, VectorRule
from nearjoin.records.encoding import Encoder
from nearjoin.records.strings import StringEncoder
from nearjoin.records.vectors import VectorEncoder

LEARNED = "learned"

_RULES = {
    "jaccard": bounds.JACCARD,
    "cosine": bounds.COSINE,
    "dice": bounds.DICE,
    "braun-blanquet": bounds.BRAUN_BLANQUET,
    "overlap": bounds.OVERLAP,
    "containment": bounds.CONTAINMENT,
    "hamming": bounds.HAMMING,
}
_VECTOR_KINDS = {
    "cosine": vector.COSINES,
    "cosine-product": vector.COSINES,
    "dot": vector.DOT,
    "abs-dot": vector.ABS_DOT,
    "euclidean": vector.DISTANCE,
    "manhattan": vector.DISTANCE,
    "lp:P": vector.DISTANCE,
    "kernel:gaussian:SIGMA": vector.KERNEL,
    "kernel:laplacian:SIGMA": vector.KERNEL,
}
_MEASURES = {*_RULES, "tfidf", "levenshtein", LEARNED, *_VECTOR_KINDS}
# The root of a smaller power would magnify rounding beyond what the filters allow for.
_LEAST_POWER = 0.0001
_WHOLE_DISTANCES = ("hamming", "levenshtein")
# The similarities that can exceed 1.
UNBOUNDED = ("overlap", "dot", "abs-dot")


@dataclass(frozen=True)
class Criterion:
    """A measure's name with its threshold or radius, as typed."""

    measure: str
    limit: Decimal

    @classmethod
    def parse(cls, measure: str, threshold: Decimal | None, radius: Decimal | None) -> "Criterion":
        name = _split(measure)[0]
        if _is_distance(name):
            if threshold is not None or radius is None:
                raise InputError(f"{measure} is a distance: give --radius, and no --threshold.")
            if radius < 0:
                raise InputError(f"--radius must be 0 or more, not {radius}.")
            return cls(measure, radius)
        if name == LEARNED and threshold is None:
            threshold = Decimal("0.5")
        if radius is not None or threshold is None:
            raise InputError(f"{measure} is a similarity: give --threshold, and no --radius.")
        if name in UNBOUNDED and name != "dot" and threshold <= 0:
            what = "a count" if name == "overlap" else "a number"
            raise InputError(f"--threshold for {measure} is {what} above 0, not {threshold}.")
        if name not in UNBOUNDED and not 0 < threshold <= 1:
            raise InputError(
                f"--threshold for {measure} must be above 0 and at most 1, not {threshold}."
            )
        return cls(measure, threshold)

    @classmethod
    def unlimited(cls, measure: str) -> "Criterion":
        """Any pair meets it, but under a set similarity only one that shares a token."""
        return cls(measure, Decimal("inf" if _is_distance(_split(measure)[0]) else "-inf"))

    @property
    def has_limit(self) -> bool:
        return self.limit.is_finite()

    @property
    def set_limit(self) -> Fraction:
        """The limit as sets and texts take it. In place of none, one beyond any of their scores."""
        if self.has_limit:
            return Fraction(self.limit)
        return Fraction(bounds.LARGEST_SIZE) ** (2 if self.is_distance else -2)

    @property
    def is_distance(self) -> bool:
        return _is_distance(_split(self.measure)[0])

    @property
    def is_learned(self) -> bool:
        return self.measure == LEARNED

    @property
    def takes_vectors(self) -> bool:
        return _split(self.measure)[0] in _VECTOR_KINDS

    @property
    def takes_only_vectors(self) -> bool:
        return self.takes_vectors and self.measure not in _RULES

    def vector_rule(self, scale: float = 1.0) -> VectorRule:
        name, parameter = _split(self.measure)
        power = {"lp:P": parameter, "manhattan": 1.0, "kernel:laplacian:SIGMA": 1.0}.get(name, 2.0)
        divisor = power * parameter**power if name.startswith("kernel") else 1.0
        return VectorRule(_VECTOR_KINDS[name], float(self.limit), power, divisor, scale)

    def stricter(self, steps: int) -> list["Criterion"]:
        """Some round limits that fewer pairs meet: about `steps` would span the whole range."""
        counts = range(1, steps + 1)
        if self.measure in UNBOUNDED:
            step = (
                Decimal(max(int(self.limit) // steps, 1))
                if self.measure == "overlap"
                else abs(self.limit) / steps
            )
            limits = [self.limit + step * count for count in counts]
        elif self.measure in _WHOLE_DISTANCES:
            limits = [Decimal(int(self.limit) * (steps - count) // steps) for count in counts]
        elif self.is_distance:
            limits = [self.limit * (steps - count) / steps for count in counts]
        else:
            limits = [Decimal(count) / steps for count in counts if count > self.limit * steps]
        return [
            replace(self, limit=limit) for limit in dict.fromkeys(limits) if limit != self.limit
        ]

    def fit_for(self, encoder: Encoder) -> Encoder:
        """An encoder that was made for a looser limit, ready for this one."""
        if isinstance(encoder, VectorEncoder):
            rule = self.vector_rule(encoder.scale)
            return replace(encoder, geometry=rule.geometry(len(encoder.widths)))
        return encoder

    def applied_to(self, encoder: Encoder, *, self_join: bool) -> Measure:
        """The measure for the records of an encoder that has been fitted."""
        if isinstance(encoder, VectorEncoder):
            return VectorMeasure(self.vector_rule(encoder.scale), encoder.widths)
        if isinstance(encoder, StringEncoder):
            return LevenshteinMeasure(int(self.set_limit), encoder.gram_length)
        if self.measure == "tfidf":
            return TfidfMeasure(self.set_limit)
        kind = _RULES[self.measure]
        if kind == bounds.CONTAINMENT and self_join:
            kind = bounds.EITHER_CONTAINED
        return OverlapMeasure(bounds.rule_for(kind, self.set_limit))


def _is_distance(name: str) -> bool:
    return name in _WHOLE_DISTANCES or _VECTOR_KINDS.get(name) == vector.DISTANCE


def _split(measure: str) -> tuple[str, float]:
    """A measure's name as the tables have it, and its parameter."""
    stem, _, typed = measure.rpartition(":")
    name = next(
        (known for known in _MEASURES if stem and known.rpartition(":")[0] == stem), measure
    )
    if name not in _MEASURES:
        raise InputError(f"Unknown measure {measure!r}. {suggest(measure, sorted(_MEASURES))}")
    try:
        parameter = float(typed) if stem else 1.0
    except ValueError:
        parameter = nan
    if name == "lp:P" and not _LEAST_POWER <= parameter <= 2:
        raise InputError(f"--measure {measure} needs a P from {_LEAST_POWER} to 2, such as lp:1.5.")
    if not 1e-150 <= parameter <= 1e150:
        raise InputError(
            f"--measure {measure} needs a positive number at its end, such as {stem}:2."
        )
    return name, parameter
