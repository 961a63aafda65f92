"""The exact number of rows that each token occurs in, for tf-idf.

The most frequent tokens form a model of bounded size that every task receives. If more than those
occur in several rows, their counts are joined to the rows that have them.
"""

from functools import partial
from math import inf

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Aggregate, col, is_null, total
from nearjoin.jit import Array
from nearjoin.records.tokens import Tokeniser
from nearjoin.records.weighted import OTHER_COUNTS, OTHER_TOKENS, WeightedSetEncoder
from nearjoin.stages.tables import union_of
from nearjoin.steps.tokenising import COUNTS_SCHEMA, count_tokens, list_other_tokens

LARGEST_MODEL = 1 << 19


def weigh_tokens(
    tokeniser: Tokeniser, sides: list[Table]
) -> tuple[WeightedSetEncoder, list[Table]]:
    """An encoder that knows the weights, and the rows with whatever else it needs."""
    comparable = (s.where(~is_null(col("block"))) if "block" in s.columns else s for s in sides)
    values = union_of(s.select("value") for s in comparable)
    counts = (
        values.map(partial(count_tokens, tokeniser), COUNTS_SCHEMA)
        .aggregate(["token"], rows=total(col("rows")))
        .where((col("rows") > 1) | is_null(col("token")))
    )
    commonest_first = [("rows", "descending"), ("token", "ascending")]
    leading = counts.top(LARGEST_MODEL + 2, commonest_first).collect()
    # The null token counts all the rows, so its count is the greatest.
    total_rows, tokens = pc.max(leading["rows"]).as_py() or 0, leading.drop_null()
    hashes, model_counts = (
        np.array(c.to_numpy(), np.int64) for c in tokens[:LARGEST_MODEL].columns
    )
    has_others = len(tokens) > LARGEST_MODEL
    if has_others:
        sides = [_with_other_counts(side, tokeniser, hashes, counts) for side in sides]
    encoder = WeightedSetEncoder.from_counts(
        tokeniser, hashes, model_counts, total_rows, has_others
    )
    return encoder, sides


def _with_other_counts(rows: Table, tokeniser: Tokeniser, frequent: Array, counts: Table) -> Table:
    schema = pa.schema({"id": rows.type_of("id"), "token": pa.int64()})
    tokens = rows.map(partial(list_other_tokens, tokeniser, frequent), schema)
    lists = {
        OTHER_TOKENS: Aggregate("list", col("token")),
        OTHER_COUNTS: Aggregate("list", col("rows")),
    }
    others = tokens.join(counts, "token", "inner", inf).aggregate(["id"], **lists)
    # Stored, as the sample and the search both read it.
    return rows.join(others, "id", "left", inf).stored()
