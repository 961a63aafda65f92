"""One run of a contender as a whole process: `python -m bench.contenders JSON`."""

import json
import sys
from importlib import import_module
from pathlib import Path

from bench.job import Job

contender, cores, settings, (sources, options, encoding), result = json.loads(sys.argv[1])
with import_module(f"bench.contenders.{contender}").start(cores, **settings) as run:
    run(Job(tuple(map(Path, sources)), options, encoding), Path(result))
