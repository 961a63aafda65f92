"""The screen of vectors' features, 64 pairs at a time, at the speed of a matrix product.

A pair passes if the inner product of its features plus its two biases is not negative. Under a
distance r a bias is r^2 / 4 - |s|^2 / 2, and under a least inner product t it is -t / 2. Each also
holds a margin for rounding: a float32 sum of k products is off by at most (k + 2) * 2^-24 times the
sum of its terms' sizes, and the features themselves by FEATURE_ERROR of their length.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nearjoin.jit import Array
from nearjoin.jit.linear import lengths_of
from nearjoin.records.screens import FEATURE_ERROR
from nearjoin.records.vectors import Vectors

# A tile is this many probes against this many stored records: eight 256-bit registers of sums.
ROWS, LANES = 4, 16
_PASSES_ALL = 1e30


class Screened(NamedTuple):
    rows: Array  # [record, its features and then its bias]
    # A record's partners have their `lead` between its `floor` and its `ceiling`.
    lead: Array
    floor: Array
    ceiling: Array
    mirrored: bool


def screened(vectors: Vectors) -> Screened:
    screen, features = vectors.screen, vectors.features
    marked = np.isinf(features[:, -1])
    features = np.where(marked[:, None], np.float32(0), features)
    lengths, bound = lengths_of(features), screen.bound
    error = (screen.width + 4) * 2.0**-22 + 4 * FEATURE_ERROR
    if screen.lift.by_distance:
        biases = bound**2 / 4 * (1 + error) - lengths**2 * (0.5 - error)
        lead = features[:, 0].astype(float)
        floor, ceiling = lead - screen.reach, lead + screen.reach
    else:
        biases = np.where(
            marked, _PASSES_ALL, (error * abs(bound) - bound) / 2 + error * lengths**2
        )
        # By Cauchy and Schwarz, the two lengths multiply to at least the inner product.
        lead = np.where(marked, np.inf, lengths * (1 + error) + 1e-30)
        floor, ceiling = max(bound, 0) / lead, np.full(len(lead), np.inf)
    # The last term covers products that underflow.
    rows = np.column_stack([features, (biases + 1e-30).astype(np.float32)])
    return Screened(rows, lead, floor, ceiling, screen.lift.mirrored)


@intrinsic  # type: ignore[untyped-decorator]
def passing(_context: Any, probes: Any, first: Any, tile: Any) -> Any:
    """Screen probes[first : first + ROWS] against tile[feature, lane]; a bit for each pair."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word, lane = ir.IntType(64), ir.IntType(32)
        vector = ir.VectorType(ir.FloatType(), LANES)
        stored = context.make_array(tile)(context, builder, arguments[2])
        width = builder.extract_value(stored.shape, 0)
        bias = builder.sub(width, word(1))
        data = context.make_array(probes)(context, builder, arguments[0]).data
        starts = [
            builder.gep(data, [builder.mul(builder.add(arguments[1], word(row)), width)])
            for row in range(ROWS)
        ]

        def lanes_at(feature: Any) -> Any:
            pointer = builder.gep(stored.data, [builder.mul(feature, word(LANES))])
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4)

        def spread(start: Any, feature: Any) -> Any:
            value = builder.load(builder.gep(start, [feature]))
            one = builder.insert_element(vector(ir.Undefined), value, lane(0))
            return builder.shuffle_vector(one, one, ir.VectorType(lane, LANES)(None))

        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f32"
        )
        sums = [
            cgutils.alloca_once_value(builder, builder.fadd(lanes_at(bias), spread(start, bias)))
            for start in starts
        ]
        with cgutils.for_range(builder, bias) as loop:
            lanes = lanes_at(loop.index)
            for start, total in zip(starts, sums, strict=True):
                terms = [lanes, spread(start, loop.index), builder.load(total)]
                builder.store(builder.call(multiply_add, terms), total)

        # Nearly always every sum is negative, which one test of their joint signs shows.
        signs = [builder.bitcast(builder.load(total), ir.VectorType(lane, LANES)) for total in sums]
        joint = builder.and_(builder.and_(signs[0], signs[1]), builder.and_(signs[2], signs[3]))

        def not_negative(bits: Any) -> Any:
            flags = builder.icmp_signed(">=", bits, bits.type(None))
            return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), word)

        result = cgutils.alloca_once_value(builder, word(0))
        with builder.if_then(builder.icmp_signed("!=", not_negative(joint), word(0)), likely=False):
            for row, bits in enumerate(signs):
                moved = builder.shl(not_negative(bits), word(row * LANES))
                builder.store(builder.or_(builder.load(result), moved), result)
        return builder.load(result)

    return types.int64(probes, types.int64, tile), emit
