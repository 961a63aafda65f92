"""Submitted to the cluster, this runs packaged jobs on request, so that they share executors."""

import json
import runpy
import sys
import time
from pathlib import Path

import faults
from pyspark import cloudpickle

from nearjoin.engines.spark.session import spark_session


def run_job(spark, request):
    sys.argv = request["command"]
    try:
        with faults.injected(request["faults"], request["notes"]):
            runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as ending:
        # The event log is written in the background.
        spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        return ending.code


def serve(mailbox):
    cloudpickle.register_pickle_by_value(faults)
    with spark_session(None, {}) as spark:
        # Back to PySpark's default, which --py-files needs. Connect's sessions stay isolated.
        spark.conf.set("spark.sql.artifact.isolation.enabled", "false")
        reply(mailbox / "ready", spark.conf.get("spark.connect.grpc.binding.port"))
        while not (mailbox / "stop").exists():
            for letter in mailbox.glob("*.request"):
                request = json.loads(letter.read_text())
                letter.unlink()
                reply(letter.with_suffix(".status"), run_job(spark, request))
            time.sleep(0.05)


def reply(path, value):
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(value))
    draft.rename(path)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
