from cem_spark.cli.main import run

run()
