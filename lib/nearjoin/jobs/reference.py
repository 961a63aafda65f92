"""The first part of `dedup --against`: find the rows that match a reference table."""

from typing import Any, NamedTuple

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import col
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.resolve.top_k import best_partners
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.pairs import Pairs


class Matches(NamedTuple):
    pairs: Table  # each matched row with its best match
    matched: int
    facts: dict[str, Any]
    rest: PreparedSide

    def added_to(self, facts: dict[str, Any]) -> dict[str, Any]:
        """Rows are counted by the search of both tables, and work by both searches."""
        rows = ("rows", "rows_by_table", "skipped", "skipped_by_table")
        work = ("keys", "keys_made", "candidates", "verified", "shuffled_bytes", "shuffle_blocks")
        return {
            **facts,
            **{name: self.facts[name] for name in rows},
            **{name: facts[name] + self.facts[name] for name in work},
            **({"reference_audit": self.facts["audit"]} if "audit" in self.facts else {}),
            "recall": min(facts["recall"], self.facts["recall"]),
            "matched": self.matched,
            "removed": facts["removed"] + self.matched,
        }


def match_reference(prepared: Prepared) -> Matches:
    options, side = prepared.options, prepared.sides[0]
    search = plan_search(prepared.redrawn(1), lists_pairs=False)
    best = best_partners(search.pairs(Pairs(top_k=1)), 1, options.criterion).materialise()
    facts = search.facts(best.counters)
    if options.audit:
        from nearjoin.stages.evaluate.audit import audit_matches

        facts["audit"] = audit_matches(search, options, best.table)
    rest = side.rows.join(best.table, {"left_id": col("id")}, "anti", best.rows)
    return Matches(best.table, best.rows, facts, side.narrowed(rest, side.totals.rows - best.rows))
