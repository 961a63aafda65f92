"""The table of cases. A new peer is a file under contenders/ and an entry here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from bench import fashion_mnist
from bench.answers.bits import hamming_pairs, hash_pairs
from bench.answers.checksum import Checksum
from bench.answers.grading import Answer, Grade
from bench.answers.labels import febrl_links, listed_links
from bench.answers.set_scan import scanned_jaccard_pairs
from bench.answers.sets import jaccard_duplicates, jaccard_pairs, tfidf_pairs
from bench.answers.vectors import vector_pairs
from bench.job import Job
from bench.made_tables import SENTENCES, embedded_sentences, planted_hashes
from bench.settings import Settings

PLACES = "places.parquet"
WARM_UP_ROWS = 20_000
ON_SPARK, ON_OTHER_SPARK = "nearjoin on Spark", "the other nearjoin on Spark"


@dataclass(frozen=True)
class Peer:
    label: str
    # A file under contenders/, and the keywords of its `start`.
    contender: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    # How many times as fast as this peer nearjoin aims to be.
    target: float | None = None
    # What the settings were fitted to. Below it, the peer's time says nothing about the target.
    least_recall: float = 0
    # The most that nearjoin's peak memory aims to be, as a share of this peer's.
    memory_target: float | None = None
    # Whether it is timed in a Spark session that is already running, not as a whole process.
    warm: bool = False


@dataclass(frozen=True)
class Case:
    """One job, for nearjoin and for each of some peers."""

    work: str
    # Paths within the folder of tables, or absolute ones.
    tables: tuple[str, ...]
    options: Mapping[str, Any]
    peers: tuple[Peer, ...]
    answer: Callable[[Job], Answer]
    # Of the whole table's answer. A result that has it saves computing `answer`.
    checksum: Checksum | None = None
    # The first rows of a Parquet table, where a peer would take too long over all of it.
    rows: int | None = None
    command: str = "join"
    encoding: str = "utf-8"
    # Whether nearjoin must equal the answer. No threshold promises to reproduce labels.
    exact: bool = True
    # Fewer, where the usual warm-up would cost as much as the timed runs.
    warm_up_rows: int = WARM_UP_ROWS
    # The size of a Parquet row group. Wide rows need small ones, or one core reads them all.
    group_rows: int | None = None
    # From the folder of tables and a number of rows, a table to use in place of `tables`.
    make: Callable[[Path, int], pa.Table] | None = None
    # Whether nearjoin is timed on warm Spark too, unless --no-spark is given.
    on_spark: bool = False

    def accepts(self, grade: Grade) -> bool:
        """Whether nearjoin kept its promise. A recall under 1 allows misses, and no wrong pair."""
        if not self.exact:
            return True
        return not grade.wrong if self.options.get("recall", 1) < 1 else grade.exact


def spark_peers(command: str, settings: Settings, *, by_default: bool) -> list[Peer]:
    """nearjoin on warm Spark, and another copy of it, as far as they were asked for."""
    ours = Peer(ON_SPARK, "nearjoin_spark", {"command": command}, warm=True)
    if settings.spark_lib:
        lib = {"command": command, "lib": str(settings.spark_lib.resolve())}
        return [ours, replace(ours, label=ON_OTHER_SPARK, settings=lib)]
    return [ours] if (by_default if settings.spark is None else settings.spark) else []


def _places(measure: str, threshold: float, peer: Peer, **details: Any) -> Case:
    return Case(
        work=f"places, {measure} {threshold}",
        tables=(PLACES,),
        options={"on": "name", "measure": measure, "threshold": threshold, "tokens": "char:3"},
        peers=(peer,),
        answer={"jaccard": jaccard_pairs, "tfidf": tfidf_pairs}[measure],
        **details,
    )


def _rensa(bands: int, band_hashes: int, **targets: Any) -> Peer:
    settings = {"bands": bands, "band_hashes": band_hashes}
    return Peer("rensa LSH, verified", "rensa_lsh", settings, least_recall=0.95, **targets)


def _flat_faiss(label: str, target: float) -> tuple[Peer]:
    return (Peer(f"{label}, halved", "faiss_flat", target=target),)


def _approximate(case: Case, *peers: Peer) -> Case:
    options = {**case.options, "recall": 0.95}
    return replace(case, work=f"{case.work}, recall 0.95", options=options, peers=peers)


def _ivf(lists: int, probes: int) -> Peer:
    settings = {"lists": lists, "probes": probes}
    return Peer("FAISS IVF", "faiss_ivf", settings, target=1, least_recall=0.95)


_VECTOR_GROUP_ROWS = 6_250
_GLOVE = Case(
    work="glove, cosine 0.9",
    tables=("glove.parquet",),
    options={"on": "vector", "measure": "cosine", "threshold": 0.9},
    peers=_flat_faiss("FAISS flat", target=3),
    answer=vector_pairs,
    checksum=Checksum(211_622, 20_388_013_538),
    group_rows=_VECTOR_GROUP_ROWS,
)
_APPROXIMATE_GLOVE = _approximate(_GLOVE)
_EMBEDDINGS = replace(
    _GLOVE,
    work="embedded sentences, cosine 0.9",
    tables=(SENTENCES,),
    peers=_flat_faiss("FAISS flat", target=6),
    checksum=None,
    rows=200_000,
    make=embedded_sentences,
    on_spark=True,
)
_SENTENCES = Case(
    work="sentences, jaccard 0.5",
    tables=(SENTENCES,),
    options={"on": "text", "measure": "jaccard", "threshold": 0.5, "tokens": "char:3"},
    peers=(_rensa(28, 4, target=4),),
    answer=scanned_jaccard_pairs,
    on_spark=True,
)
_MULTI_HASH = {"parts": 2, "part_bits": 32, "flips": 1}
_LINK_OPTIONS = {"measure": "tfidf", "threshold": 0.3, "tokens": "char:3"}
_FEBRL_COLUMNS = [
    *("given_name", "surname", "street_number", "address_1", "address_2"),
    *("suburb", "postcode", "state", "date_of_birth", "soc_sec_id"),
]

CASES = {
    "places-rensa-0.8": _places(
        "jaccard", 0.8, _rensa(4, 6, target=2.5), checksum=Checksum(561_589, 669_990_539_213)
    ),
    "places-rensa-0.5": _places(
        "jaccard",
        0.5,
        _rensa(18, 3, target=4, memory_target=0.5),
        checksum=Checksum(5_579_405, 5_016_087_378_865),
    ),
    # On 2 cores these slices take MLlib about three minutes, and SetSimilaritySearch nine.
    "places-mllib": _places(
        "jaccard",
        0.5,
        Peer("Spark MLlib MinHashLSH", "mllib_minhash", target=50, warm=True),
        rows=185_000,
    ),
    "places-setsimilaritysearch": _places(
        "jaccard",
        0.5,
        Peer("SetSimilaritySearch", "set_similarity_search", target=30),
        rows=280_000,
    ),
    "packages-dedup": Case(
        work="dedup of packages, word:5, jaccard 0.7",
        tables=("packages.parquet",),
        options={"on": "text", "measure": "jaccard", "threshold": 0.7, "tokens": "word:5"},
        command="dedup",
        peers=(Peer("banded MinHash in Spark SQL", "sql_minhash", target=2, warm=True),),
        answer=jaccard_duplicates,
    ),
    "places-tfidf": _places(
        "tfidf",
        0.8,
        Peer("sparse_dot_topn", "sparse_topn", {"block_rows": 5_000, "top_n": 100}, target=1.5),
        rows=200_000,
    ),
    "molecules-faiss": Case(
        work="molecules, hamming 10",
        tables=("molecules.parquet",),
        options={"on": "bits", "measure": "hamming", "radius": 10},
        peers=_flat_faiss("FAISS binary flat", target=5),
        answer=hamming_pairs,
    ),
    "glove-faiss": _GLOVE,
    "fashion-faiss": Case(
        work="Fashion-MNIST, euclidean 700",
        tables=(str(fashion_mnist.IMAGES),),
        options={"on": "vector", "measure": "euclidean", "radius": 700},
        peers=_flat_faiss("FAISS flat", target=5),
        answer=vector_pairs,
        checksum=Checksum(90_316, 5_383_053_101),
        group_rows=_VECTOR_GROUP_ROWS,
    ),
    "sentences-rensa": _SENTENCES,
    "sentences-recall": _approximate(_SENTENCES),
    "connect": Case(
        work="connect, jaccard 0.8",
        tables=("connect.parquet",),
        options={"on": "items", "kind": "set", "measure": "jaccard", "threshold": 0.8},
        peers=(),
        answer=jaccard_pairs,
        checksum=Checksum(8_308_648, 526_773_262_832),
        on_spark=True,
    ),
    "embeddings-faiss": _EMBEDDINGS,
    "embeddings-ivf": _approximate(_EMBEDDINGS, _ivf(256, 1)),
    "glove-ivf": replace(_approximate(_GLOVE, _ivf(256, 2)), on_spark=True),
    "hashes-faiss": Case(
        work="64-bit hashes, hamming 3",
        tables=(),
        options={"on": "bits", "measure": "hamming", "radius": 3},
        peers=(Peer("FAISS binary multi-hash", "faiss_multi_hash", _MULTI_HASH, target=3),),
        answer=hash_pairs,
        rows=10_000_000,
        group_rows=250_000,
        make=planted_hashes,
        on_spark=True,
    ),
    "glove-mllib": replace(
        _APPROXIMATE_GLOVE,
        peers=(Peer("Spark MLlib random projections", "mllib_projection", warm=True),),
        rows=6_500,
        warm_up_rows=2_000,
    ),
    "febrl-link": Case(
        work="link of FEBRL, tfidf 0.3",
        tables=("febrl/dataset4a.csv", "febrl/dataset4b.csv"),
        options={"on": _FEBRL_COLUMNS, "id": "rec_id", **_LINK_OPTIONS},
        command="link",
        peers=(Peer("Splink", "splink_people"),),
        answer=febrl_links,
        exact=False,
    ),
    "dblp-acm-link": Case(
        work="link of DBLP-ACM, tfidf 0.3",
        tables=("dblp-acm/DBLP2.csv", "dblp-acm/ACM.csv"),
        encoding="iso-8859-1",
        options={"on": ["title", "authors", "year"], "id": "id", **_LINK_OPTIONS},
        command="link",
        peers=(Peer("Splink", "splink_papers"),),
        answer=partial(listed_links, "DBLP-ACM_perfectMapping.csv"),
        exact=False,
    ),
}
