from nearjoin.engines.spark.jvm import launch_settings
from nearjoin.engines.spark.session import _defaults

OPTIONS = "spark.driver.defaultJavaOptions"


def test_no_collector_is_named_beside_options_of_the_user(monkeypatch, tmp_path):
    monkeypatch.setattr("os.environ", {"SPARK_HOME": str(tmp_path)})
    assert "UseParallelGC" in launch_settings({}, brief=False)[OPTIONS]
    assert OPTIONS not in launch_settings({"spark.driver.extraJavaOptions": "-Dx=y"}, brief=False)
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/spark-defaults.conf").touch()
    assert OPTIONS not in launch_settings({}, brief=False)


def test_shuffle_partitions_follow_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    assert _defaults({}, "warehouse", verbose=False)["spark.sql.shuffle.partitions"] == "4"
