from decimal import Decimal

import pytest

from nearjoin import InputError
from nearjoin.options import Options


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": 0}, "above 0 and at most 1, not 0"),
        ({"threshold": 2}, "above 0 and at most 1, not 2"),
        ({"threshold": "80"}, "above 0 and at most 1, not 80"),
        ({"threshold": float("nan")}, "decimal number"),
        ({"threshold": "0,8"}, "decimal number"),
        ({"threshold": True}, "decimal number"),
        ({"threshold": "1e-999999999"}, "decimal number"),
        ({"threshold": None}, "give --threshold"),
        ({"radius": 1}, "no --radius"),
        ({"measure": "hamming"}, "give --radius"),
        ({"measure": "hamming", "threshold": None, "radius": -1}, "0 or more"),
        ({"measure": "overlap", "threshold": 0}, "count above 0"),
        ({"measure": "jacard"}, "Did you mean 'jaccard'"),
        ({"on": None}, "--on"),
        ({"on": ["a", "a"]}, "twice"),
        ({"block": [3]}, "column names"),
        ({"right_on": "b"}, "second table"),
        ({"top_k": 0}, "--top-k"),
        ({"top_k": 1.5}, "--top-k"),
        ({"how": "outer"}, "--how"),
        ({"match": "many-to-many"}, "--match"),
        ({"recall": 0}, "--recall"),
        ({"filter": "prefx"}, "Did you mean 'prefix'"),
        ({"keep": "newest"}, "min:COL, max:COL or longest"),
        ({"keep": "max:"}, "min:COL, max:COL or longest"),
        ({"cluster": "dirct"}, "Did you mean 'direct'"),
        ({"filter": "minhash"}, "--recall under 1"),
        ({"audit": 0}, "--audit"),
        ({"measure": "lp:3"}, "from 0.0001 to 2"),
        ({"measure": "lp:P"}, "such as lp:1.5"),
        ({"measure": "kernel:gaussian:0"}, "positive number"),
        ({"measure": "kernel:gaussian"}, "Did you mean 'kernel:gaussian:SIGMA'"),
        ({"measure": "euclidean"}, "give --radius"),
        ({"kind": "bag"}, "'set', 'vector'"),
    ],
)
def test_mistakes_are_refused_with_the_remedy(keywords, message):
    with pytest.raises(InputError, match=message):
        Options.parse(False, **{"on": "name", "threshold": 0.5, **keywords})


def test_a_threshold_is_the_decimal_as_typed():
    assert Options.parse(False, on="a", threshold=0.1).criterion.limit == Decimal("0.1")
    long = "0.8000000000000000000001"
    assert Options.parse(False, on="a", threshold=long).describe()["threshold"] == long


def test_described_options_parse_back_to_the_same():
    options = Options.parse(
        True, on=["a", "b"], right_id="key", threshold=0.7, tokens="split:;", top_k=2, block="c"
    )
    assert Options.parse(True, **options.describe()) == options
