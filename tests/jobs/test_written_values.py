import pyarrow as pa
import pytest

from nearjoin.errors import InputError
from nearjoin.options import Options
from nearjoin.stages.prepare import validation
from nearjoin.stages.prepare.comparison import compare
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from tables import ON_SPARK_SLOW, scan_of


def opened(table, columns, measure, **keywords):
    frame = table(pa.table({"id": range(len(columns[0])), **named(columns)}))
    limit = "radius" if measure in ("hamming", "euclidean") else "threshold"
    options = Options.parse(False, on=[*named(columns)], measure=measure, **{limit: 1}, **keywords)
    return open_inputs([scan_of(frame, "a.csv", untyped=True)], options), options


def named(columns):
    return {f"c.{at}": cells for at, cells in enumerate(columns)}


def values(table, columns, measure, **keywords):
    (rows,) = compare(*opened(table, columns, measure, **keywords)).rows
    return rows.collect().sort_by("id")["value"].to_pylist()


def test_vectors_as_programs_write_them(table):
    cells = [
        "[0.5, -2]",
        "{.5,-2e0}",
        "[ 0.5\n -2. ]",
        "0.5;-2",
        "0.5 -2",
        "(+0.5,\t-2)",
        None,
        "NA",
    ]
    assert values(table, [cells], "cosine") == [[0.5, -2]] * 6 + [None] * 2


def test_columns_of_text_as_coordinates(table):
    assert values(table, [["1", " 2.5"], ["1e2", None]], "euclidean") == [[1, 100], [2.5, None]]


def test_hexadecimal_fingerprints(table):
    cells = ["00000000000000fF", "AB00000000000001", "0x1", None]
    expected = [bytes(7) + b"\xff", b"\xab" + bytes(6) + b"\1", bytes(7) + b"\1", None]
    assert values(table, [cells], "hamming") == expected


def test_a_word_for_a_missing_value_does_not_lengthen_hexadecimal_numbers(table):
    cells = ["0x1", "ab", "null"]
    assert values(table, [cells], "hamming", kind="vector") == [b"\1", b"\xab", None]


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("cells", "measure", "keywords"),
    [
        (["ab" * 32], "jaccard", {}),
        (["4000123412341234"], "hamming", {}),
        (["ab" * 64], "hamming", {"tokens": "char:2"}),
        (["[0.5, 1]"], "cosine", {"kind": "set"}),
        (["555 1234", "2024.01.31"], "cosine", {}),
    ],
)
def test_text_stays_text(table, cells, measure, keywords):
    assert values(table, [cells], measure, **keywords) == cells


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("columns", "measure", "message"),
    [
        ([["1", "2,5"], ["3", "4"]], "euclidean", "Row 1 of a.csv has '2,5' in column 'c.0'"),
        ([["2,5"]], "euclidean", "Row 0 .* '2,5'"),
        ([["[1.0 2.0]", "[3.0 4.0]", "[1.0 ... 2.0]"]], "cosine", r"Row 2 .* '\.\.\.'"),
        ([["[1.0, 2.0]", "[1.0, 2"]], "dot", "Row 1"),
        ([["[1.0, 2.0]", "[1.0]"]], "dot", "one length"),
        ([["[1, 2]"]], "cosine", "--kind"),
        ([["ab" * 8, "cd" * 8, "xy" * 8]], "hamming", "Row 2 .* not hexadecimal"),
        ([["ab" * 8, "cd" * 9]], "hamming", "one length"),
    ],
)
def test_what_cannot_be_read_is_refused(table, columns, measure, message):
    with pytest.raises(InputError, match=message):
        values(table, columns, measure)


def test_a_value_past_the_limit_is_refused(table, monkeypatch):
    monkeypatch.setattr(validation, "LONGEST_VALUE", 5)
    with pytest.raises(InputError, match=r"Row 1 of a\.csv has 6 bytes"):
        prepare(*opened(table, [["short", "longer"]], "dice"))
