"""The sample job in conf/ runs, and finds the near-duplicates that the sample was written with."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_demo_shows_matching_names_without_java():
    env = os.environ | {"JAVA_HOME": os.devnull}
    done = subprocess.run(
        [ROOT / "scripts/demo"], env=env, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "left_name" in done.stdout
    assert "Wobblestone" not in done.stdout  # It has no near-duplicate.
