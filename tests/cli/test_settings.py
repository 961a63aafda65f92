import pytest

from nearjoin.cli.settings import merge_settings
from nearjoin.errors import InputError

FLAGS = ["on", "carry", "threshold", "radius", "top_k", "measure", "overwrite", "conf"]


@pytest.fixture
def merge(tmp_path):
    def merged(toml, **flags):
        (tmp_path / "job.toml").write_text(toml, encoding="utf-8")
        return merge_settings(dict.fromkeys(FLAGS) | flags | {"config": str(tmp_path / "job.toml")})

    return merged


def test_file_values_take_the_shape_of_flags(merge):
    settings = merge(
        '\ufeffon = "a, b"\ncarry = ["c,d"]\nthreshold = 0.30000000000000000001\ntop-k = 3\n'
        '[conf]\nspark.ui.enabled = true\n"spark.task.cpus" = 2'
    )
    assert settings == {
        **dict.fromkeys(FLAGS),
        "on": ("a", "b"),
        "carry": ["c,d"],
        "threshold": "0.30000000000000000001",
        "top_k": 3,
        "conf": {"spark.ui.enabled": "true", "spark.task.cpus": "2"},
    }


def test_flags_win(merge):
    settings = merge(
        'on = "a"\noverwrite = true\nthreshold = 0.5\nconf = ["x=1", "y=2"]',
        on="b",
        overwrite=False,
        radius="2",
        conf=["y=a=b"],
    )
    assert settings == {
        **dict.fromkeys(FLAGS),
        "on": ("b",),
        "overwrite": False,
        "radius": "2",
        "conf": {"x": "1", "y": "a=b"},
    }


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("treshold = 1", "Did you mean 'threshold'"),
        ("top_k = true", "top_k in .* must be a whole number"),
        ("top_k = 1.5", "whole number"),
        ("top_k = 1\ntop-k = 2", "twice"),
        ("threshold = [1]", "must be a number"),
        ("on = [1]", "list of strings"),
        ('overwrite = "no"', "true or false"),
        ("measure = 3", "must be a string"),
        ("conf = {a = [1]}", "a of conf"),
        ("on = name", "not TOML.*line 1"),
    ],
)
def test_mistakes_in_the_file(merge, toml, message):
    with pytest.raises(InputError, match=message):
        merge(toml)
