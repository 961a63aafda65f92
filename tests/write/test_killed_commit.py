"""A child process commits, and is killed at its first change to the disk, its second, and so on."""

import json
import os
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pytest
from pyarrow import fs

from nearjoin.errors import InputError
from nearjoin.read.sources import find_source
from nearjoin.storage.store import Store
from nearjoin.write import folder_swap
from nearjoin.write.result_folder import ResultFolder

pytestmark = pytest.mark.long

TABLES = {"old": ["kept", "pairs"], "new": ["clusters", "kept"], "next": ["links"]}
REPORTED = ["old", "new"]
WAYS = ["swap", "renames", "copies"]


ONE_COLUMN = pa.schema({"id": pa.int64()})


def parts(version):
    return {
        f"{table}/part-{n}-{version.encode().hex():0>36}.parquet": version
        for table in TABLES[version]
        for n in range(2)
    }


class HandWritten(NamedTuple):
    """Stands in for a table. A forked child cannot use an engine's threads."""

    version: str
    columns: tuple = ()
    schema: pa.Schema = ONE_COLUMN

    def write(self, store, name, _form):
        folder = Path(store.path(name))
        folder.mkdir()
        for part in parts(self.version):
            if part.startswith(folder.name):
                (folder.parent / part).write_text(self.version)


def folder_at(out, **keywords):
    return ResultFolder(str(out), Store.at(str(out), None), **keywords)


def save(out, version, overwrite):
    with folder_at(out, overwrite=overwrite) as folder:
        for table in TABLES[version]:
            folder.deliver(table, HandWritten(version), ONE_COLUMN)
        report = folder.add_report(version, 0) if version in REPORTED else {}
        folder.commit({"version": version, **report})


def visible(out):
    """The version that run.json claims, and the other files."""
    run = out / "run.json"
    found = [*out.glob("[!_]*/*"), *out.glob("report.html")]
    files = {str(file.relative_to(out)): file.read_text() for file in found}
    return json.loads(run.read_text())["version"] if run.exists() else None, files


def whole(version):
    report = {"report.html": version} if version in REPORTED else {}
    return version, parts(version) | report if version else {}


class Files:
    """Local files that call `step` at each change. With `copies` they act as an object store."""

    def __init__(self, step, copies):
        self._files, self._step, self._copies = fs.LocalFileSystem(), step, copies
        self.type_name = "s3" if copies else "local"

    def __getattr__(self, name):
        return getattr(self._files, name)

    def open_output_stream(self, path):
        self._step()
        stream = self._files.open_output_stream(path)
        self._step()
        return stream

    def move(self, source, target):
        self._step()
        if self._copies:
            shutil.copyfile(source, target)
            self.delete_file(source)
        else:
            self._files.move(source, target)

    def delete_file(self, path):
        self._step()
        self._files.delete_file(path)

    def delete_dir(self, path):
        for file in sorted(Path(path).rglob("*"), reverse=True):
            if file.is_file():
                self.delete_file(str(file))
        self._files.delete_dir(path)


def killed(way, at, action, *arguments):
    """Whether a child that does `action` got as far as its change number `at`."""
    if pid := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        assert status in {0, -signal.SIGKILL}
        return status != 0
    steps, exchange = count(), folder_swap._exchange

    def step():
        if next(steps) == at:
            os.kill(os.getpid(), signal.SIGKILL)

    try:
        changes = {"os.rename", "os.remove", "os.rmdir"}
        sys.addaudithook(lambda event, _: step() if event in changes else None)
        Store.at = lambda place, _: Store(
            Files(step, way == "copies"), os.path.realpath(place), place
        )
        folder_swap._exchange = lambda *pair: step() or (way == "swap" and exchange(*pair))
        action(*arguments)
    except BaseException:  # noqa: BLE001 - the child must never return to its caller
        sys.excepthook(*sys.exc_info())
        os._exit(1)
    os._exit(0)


def begin(out):
    with folder_at(out, overwrite=True):
        pass


def kill_everywhere(way, before, base):
    seen = set()
    for at in count():
        out = base / str(at) / "out"
        if before:
            save(out, before, overwrite=False)
        was_killed = killed(way, at, save, out, "new", bool(before))
        claimed, files = visible(out)
        seen.add(claimed)
        assert len(set(files.values())) <= 1
        if claimed or way == "swap":
            assert (claimed, files) == whole(claimed)
        elif files:
            with pytest.raises(InputError, match="not whole"):
                find_source(str(out / "kept"))

        # The run that clears up is killed as well, each time a little later.
        for later in count(at % 3, 3):
            if not killed(way, later, begin, out):
                break
            assert visible(out)[0] is None or visible(out) == whole(visible(out)[0])
        settled = "new" if claimed == "new" else before
        assert visible(out) == whole(settled)
        assert not [*out.parent.rglob("*nearjoin*")]
        assert not killed(way, -1, save, out, "next", bool(settled))
        assert visible(out) == whole("next")
        if not was_killed:
            break
    assert seen == {before, "new"} | (set() if way == "swap" else {None})


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and renameat2")
def test_a_kill_at_any_step_leaves_the_old_result_or_the_new(tmp_path):
    # Forking is safe only in a fresh process, which has no threads.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__, tmp_path], env=environment, check=True, timeout=300)


def test_a_swap_keeps_the_folders_permissions(tmp_path):
    save(tmp_path / "out", "old", overwrite=False)
    (tmp_path / "out").chmod(0o750)
    save(tmp_path / "out", "new", overwrite=True)
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o750


def test_the_working_directory_is_not_swapped_away(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(".", "new", overwrite=False)
    assert visible(Path()) == whole("new")


def test_a_second_writer_is_refused(tmp_path):
    with folder_at(tmp_path / "out") as first:
        first.deliver("links", HandWritten("next"), ONE_COLUMN)
        with pytest.raises(InputError, match="Another run is writing"):
            save(tmp_path / "out", "new", overwrite=True)
        first.commit({"version": "next"})
    assert visible(tmp_path / "out") == whole("next")


if __name__ == "__main__":
    for way in WAYS:
        for before in (None, "old"):
            kill_everywhere(way, before, Path(sys.argv[1], f"{way}-{before}"))
