import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nearjoin

pytestmark = pytest.mark.long

LIBRARY = Path(nearjoin.__file__).parents[1]
PROGRAM = """
import sys
import numpy as np
from nearjoin.jit import bits
print(bits.__file__, bits.mixed(np.array([0]))[0], int("numba" not in sys.modules))
"""
SPLITMIX_OF_ZERO = str(0xE220A8397B1DCDAF - 2**64)
NOTICES = """
import logging, sys
import numpy as np
from nearjoin.jit import bits, grouping
handler = logging.StreamHandler(sys.stdout)
handler.setFormatter(logging.Formatter("%(levelname)s %(is_notice)s %(message)s"))
logging.getLogger("nearjoin.progress").addHandler(handler)
logging.getLogger("nearjoin.progress").setLevel(logging.INFO)
grouping.count_numbers(bits.mixed(np.array([0])) & 1, 2)
"""
IS_LOADED = "int('numba' not in sys.modules)"
OUTSIDE = """
from nearjoin.jit import kernel

@kernel
def inner(number):
    return number + 1

@kernel
def outer(number):
    return 2 * inner(number)
"""
HELPED = """
from math import gamma
from nearjoin.jit import kernel

@kernel
def f(number):
    return gamma(number)
"""
THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import pyarrow as pa
from nearjoin.records.text import normalise
sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(8) as pool:
    for points in pool.map(normalise, [pa.array(["\\u00c9\\u0416"])] * 8):
        print(*points.values)
print("numba" in sys.modules)
"""


def start(package, cache, program=PROGRAM):
    environment = os.environ | {"PYTHONPATH": str(package)}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(cache))
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    return process.communicate()[0].split()


def copy_of_package(folder):
    source = Path(nearjoin.__file__).parent
    shutil.copytree(source, folder / "nearjoin", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def test_a_zip_works_with_nowhere_to_cache(tmp_path):
    archive = shutil.make_archive(tmp_path / "shipped", "zip", copy_of_package(tmp_path / "lib"))
    (tmp_path / "not-a-folder").touch()
    origin, value, hits = finish(start(archive, tmp_path / "not-a-folder"))
    assert (origin.startswith(archive), value, hits) == (True, SPLITMIX_OF_ZERO, "0")


def test_two_workers_fill_a_cold_cache_which_any_change_of_source_outdates(tmp_path):
    package = copy_of_package(tmp_path / "lib")
    racing = [start(package, tmp_path / "cache") for _ in range(2)]
    assert [finish(process)[1] for process in racing] == [SPLITMIX_OF_ZERO] * 2
    assert finish(start(package, tmp_path / "cache"))[1:] == [SPLITMIX_OF_ZERO, "1"]

    with (package / "nearjoin/jit/forest.py").open("a") as other_file:
        other_file.write("\n")
    assert finish(start(package, tmp_path / "cache"))[1:] == [SPLITMIX_OF_ZERO, "0"]


def test_a_damaged_file_is_replaced(tmp_path):
    finish(start(LIBRARY, tmp_path))
    [file] = tmp_path.glob("nearjoin/*/*")
    file.write_bytes(file.read_bytes()[:100])
    for hits in "01":
        assert finish(start(LIBRARY, tmp_path))[1:] == [SPLITMIX_OF_ZERO, hits]


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    def notices(cache):
        return start(LIBRARY, cache, NOTICES).communicate()[0].splitlines()

    once = "INFO True Compiling the kernels for this kind of job, which happens once"
    assert notices(tmp_path) == [once]
    assert notices(tmp_path) == []
    (tmp_path / "not-a-folder").touch()
    [notice] = notices(tmp_path / "not-a-folder")
    assert "in every run until NUMBA_CACHE_DIR names a folder" in notice


def test_a_kernel_outside_the_layers_is_keyed_by_its_own_file_and_by_jit(tmp_path):
    package = copy_of_package(tmp_path / "lib")
    (package / "nearjoin/outside.py").write_text(OUTSIDE)

    def run(name):
        program = f"import sys, nearjoin.outside as m; print(m.{name}(1), {IS_LOADED})"
        return finish(start(package, tmp_path / "cache", program))

    assert run("inner") == ["2", "0"]
    assert run("outer") == ["4", "0"]
    for changed, hits in [("records/text.py", "1"), ("outside.py", "0"), ("jit/bits.py", "0")]:
        with (package / "nearjoin" / changed).open("a") as file:
            file.write("\n")
        assert run("outer") == ["4", hits]


def test_threads_share_a_first_call_and_a_load_does_not_import_numba(tmp_path):
    for has_compiler in ("True", "False"):
        assert finish(start(LIBRARY, tmp_path, THREADS)) == [*["233", "1078"] * 8, has_compiler]


def test_code_for_another_processor_is_not_loaded(tmp_path, monkeypatch):
    finish(start(LIBRARY, tmp_path))
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert finish(start(LIBRARY, tmp_path))[1:] == [SPLITMIX_OF_ZERO, "0"]


def test_a_cached_kernel_finds_the_helpers_that_only_numba_has(tmp_path):
    (tmp_path / "helped.py").write_text(HELPED)
    program = f"import sys; sys.path.append({str(tmp_path)!r}); from helped import f; print(f(5.0))"
    for _ in range(2):
        assert finish(start(LIBRARY, tmp_path / "cache", program)) == ["24.0"]
    assert len([*tmp_path.rglob("*.kernel")]) == 1
