"""`cem-spark users` for spark-submit, with the same arguments."""

from cem_spark.cli.main import run

if __name__ == "__main__":
    run("users")
