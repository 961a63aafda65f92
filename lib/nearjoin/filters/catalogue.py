"""The filter families by name. A new family is a file and a line here."""

from collections.abc import Callable
from typing import NamedTuple

from nearjoin.errors import InputError
from nearjoin.filters.base import Filter, Situation
from nearjoin.filters.families import (
    adjacent,
    bit_sampling,
    caps,
    covering,
    dominating,
    gaussian,
    hamming_balls,
    lattice,
    linear_sketch,
    minhash,
    prefix,
    scan,
    supermajority,
    symmetric,
    tensor_sketch,
    turan,
)
from nearjoin.filters.typical import dense_universe
from nearjoin.measures.vector import VectorMeasure
from nearjoin.records.weighted import WeightedSetEncoder

_PLAIN_SETS = ("sparse sets", "dense sets")
_SETS = (*_PLAIN_SETS, "weighted sets")
_NEAR = ("distance", "angle")
_SPHERE = (*_NEAR, "dot", "abs-dot")
# In seconds of one core. Trying a family takes about a tenth of this.
WORTH_A_SEARCH = 1.0
# For those that take long to design, and whose many keys never pay in a shorter job.
_MANY_KEYS = 10 * WORTH_A_SEARCH


class Family(NamedTuple):
    propose: Callable[[Situation], list[Filter]]  # a few settings that are worth a trial
    is_exact: bool
    serves: tuple[str, ...]  # kinds of set, and forms of a vector measure's geometry
    may_win: Callable[[Situation], bool] = lambda _: True  # else only --filter tries it
    least_saving: float = WORTH_A_SEARCH  # that must be possible for `auto` to try it


def _never(_: Situation) -> bool:
    return False


# The planner tries them in this order, and the first that serves a job suits most such jobs.
FAMILIES = {
    "prefix": Family(prefix.propose, True, _SETS),
    "scan": Family(scan.propose, True, (*_SETS, *_SPHERE, "product"), least_saving=0.1),
    "adjacent": Family(adjacent.propose, True, _PLAIN_SETS),
    "turan": Family(turan.propose, True, _SETS),
    "covering": Family(covering.propose, True, _PLAIN_SETS),
    "hamming-balls": Family(hamming_balls.propose, True, _PLAIN_SETS, hamming_balls.may_win),
    "lattice": Family(lattice.propose, True, _NEAR),
    "splitters": Family(lattice.propose_splitters, True, _NEAR, _never),
    "caps": Family(caps.propose, True, _NEAR, caps.may_win),
    "minhash": Family(minhash.propose, False, _PLAIN_SETS),
    "chosen-path": Family(supermajority.propose_chosen_path, False, _SETS, least_saving=_MANY_KEYS),
    "supermajority": Family(supermajority.propose, False, _SETS, least_saving=_MANY_KEYS),
    "dominating": Family(dominating.propose, False, _PLAIN_SETS, dominating.may_win),
    "bit-sampling": Family(bit_sampling.propose, False, _PLAIN_SETS, least_saving=_MANY_KEYS),
    "gaussian": Family(gaussian.propose, False, (*_SPHERE, "dense sets")),
    "tensor-sketch": Family(tensor_sketch.propose, False, ("product", "abs-dot")),
    "symmetric": Family(symmetric.propose, False, ("dot", "abs-dot"), _never),
    "linear-sketch": Family(linear_sketch.propose, False, ("abs-dot",), _never),
}


def eligible_families(situation: Situation, forced: str) -> list[Family]:
    kind = _kind_of(situation)
    eligible = {
        name: family
        for name, family in FAMILIES.items()
        if (family.is_exact or situation.recall < 1) and kind in family.serves
    }
    if forced == "auto":
        return [family for family in eligible.values() if family.may_win(situation)]
    if forced not in eligible:
        raise InputError(f"--filter {forced} cannot serve this job. Try {', '.join(eligible)}.")
    return [eligible[forced]]


def _kind_of(situation: Situation) -> str:
    if isinstance(situation.measure, VectorMeasure):
        return situation.measure.geometry.form
    if isinstance(situation.encoder, WeightedSetEncoder):
        return "weighted sets"
    return "dense sets" if dense_universe(situation) else "sparse sets"
