"""Load the report's templates. Compiling takes longer than a small job, so the code is cached."""

from contextlib import suppress
from importlib.resources import files

import jinja2
from jinja2.bccache import Bucket

from nearjoin.jit.disk_cache import cache_folder


class _OptionalCache(jinja2.FileSystemBytecodeCache):
    """A damaged file or a full disk only costs the cache."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def load_template(name: str) -> jinja2.Template:
    folder, pattern = cache_folder(), f"%s.jinja-{jinja2.__version__}"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read_resource),
        bytecode_cache=None if folder is None else _OptionalCache(str(folder), pattern),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    return environment.get_template(name)


def read_resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
