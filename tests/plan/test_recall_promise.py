"""The planner's own choice keeps the promise, over seeds, where all pairs stand or fall together.

Each case has a left and a right group of rows. Every pair across them lies on the limit, and the
rows of a group are so alike that a draw finds nearly all of those pairs or nearly none. The planner
is told that they are a sample of far more, so a draw that misses them looks far cheaper.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import oracle
from nearjoin.filters.catalogue import FAMILIES
from nearjoin.stages.plan.planner import make_plan
from nearjoin.stages.plan.trial import Sample
from without_spark import LocalJob

pytestmark = pytest.mark.long

ROWS, RATE = 50, 0.001
# A sound planner fails a case with at most this chance.
FALSE_ALARM = 1e-4


def sets():
    """70 common tokens, 14 of the table's and 1 of the row's: Jaccard 70 / 100."""
    tables = [
        [(row, [*range(70), *range(start, start + 14), start + 100 + row]) for row in range(ROWS)]
        for start in (1000, 2000)
    ]
    return LocalJob(*tables, limit=0.7)


def vectors(measure, widths=(12,)):
    draw = np.random.default_rng(0)
    centre = draw.normal(size=sum(widths))
    left, right = (
        (group + 1e-5 * draw.normal(size=(ROWS, len(centre)))).tolist()
        for group in (centre, centre + 0.4 * draw.normal(size=len(centre)))
    )
    scores = oracle.vector_scores(measure, left, right, widths)
    limit = scores.max() * (1 + 1e-9) if oracle.is_distance(measure) else scores.min() * (1 - 1e-9)
    tables = (list(enumerate(rows)) for rows in (left, right))
    return LocalJob(*tables, measure=measure, limit=float(limit), widths=widths)


INPUTS = {
    "sets": sets,
    "cosine": lambda: vectors("cosine"),
    "euclidean": lambda: vectors("euclidean"),
    "product": lambda: vectors("cosine-product", (6, 6)),
    "abs-dot": lambda: vectors("abs-dot"),
}
CASES = [
    *(("sets", name) for name in ("minhash", "chosen-path", "supermajority", "bit-sampling")),
    ("sets", "dominating"),
    ("cosine", "gaussian"),
    ("euclidean", "gaussian"),
    ("product", "tensor-sketch"),
    *(("abs-dot", name) for name in ("symmetric", "linear-sketch")),
    *((name, "auto") for name in ("sets", "cosine")),
]


def test_every_randomised_family_has_a_case():
    randomised = {name for name, family in FAMILIES.items() if not family.is_exact}
    assert randomised == {family for _, family in CASES} - {"auto"}


@pytest.mark.parametrize("seeds", [60, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("rows", "family"), CASES)
def test_the_choice_ignores_the_seed_and_the_recall_holds_over_seeds(rows, family, seeds):
    job, recall = INPUTS[rows](), 0.9
    assert len(job.pairs()) == ROWS**2
    samples = [Sample(table, RATE) for table in job.tables]
    choices, shares = set(), []
    for seed in range(seeds):
        request = replace(job.request, filter=family, recall=recall, seed=seed)
        job.plan = make_plan(request, samples).plan
        choices.add((job.plan.filter.name, job.plan.filter.setting))
        shares.append(len(job.pairs()) / ROWS**2)
    assert seeds - sum(shares) <= binom.isf(FALSE_ALARM, seeds, 1 - recall)
    assert len(choices) == 1
