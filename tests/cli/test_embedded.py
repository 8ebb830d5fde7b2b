"""How the embedded Spark is set up for its input."""

from cem_spark.spark import session


def sized(path, megabytes):
    with open(path, "wb") as file:
        file.truncate(megabytes << 20)
    return str(path)


def test_only_a_large_or_unknown_input_gets_the_settings_that_slow_a_start(tmp_path):
    def partitions(path, jars=False):
        return session.settings_for(path, 2, jars).get("spark.sql.shuffle.partitions")

    small = sized(tmp_path / "a.csv", 5)
    assert partitions(small) is partitions("") is None
    assert partitions(small, jars=True) == partitions("s3a://bucket/trace") == "4"
    assert partitions(sized(tmp_path / "b.csv.gz", 5)) == "4"
    assert partitions(sized(tmp_path / "c.parquet", 800)) == partitions(str(tmp_path)) == "100"
