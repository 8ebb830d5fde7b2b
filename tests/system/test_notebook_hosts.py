"""The scripts and the entry point inside a real IPython kernel that has a session of its own."""

import json
import sys
from contextlib import contextmanager

import pyspark
import pytest
import reference
from helpers import ROOT, stored, write_csv
from jupyter_client.manager import start_new_kernel
from processes import environment

from cem_spark.spark import session

pytestmark = pytest.mark.system
CLASSIC = f"""
from pyspark.sql import SparkSession
spark = SparkSession.builder.config(map={session.local_settings(2)!r}).getOrCreate()
"""
# As on Databricks' serverless compute, which refuses these. PySpark's own calls are let through.
CONNECT = """
import inspect
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
spark = SparkSession.builder.remote({url!r}).getOrCreate()
def refuse(kind, name):
    method = getattr(kind, name)
    def refusing(*arguments, **options):
        if inspect.currentframe().f_back.f_globals["__name__"].startswith("cem_spark"):
            raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS]")
        return method(*arguments, **options)
    setattr(kind, name, refusing)
refuse(type(spark.conf), "get")
refuse(type(spark.conf), "set")
refuse(type(spark.range(1)), "persist")
"""
HOST = """
import runpy, signal, sys
from importlib.metadata import entry_points
handler = signal.getsignal(signal.SIGTERM)
def script(path, *arguments):
    sys.argv = [path, *arguments]
    runpy.run_path(path, run_name="__main__")
def entry_point(*arguments):
    sys.argv = ["cem_spark", *arguments]
    entry_points(group="console_scripts")["cem-spark"].load()()
"""
# Each script's arguments, and what it says.
SCRIPTS = {
    "infer": ("{trace} --out {out}/graph", "100% of episodes"),
    "simulate": ("--rows 500 --out {out}/s", "Trace of 500 rows"),
    "inspect_trace": ("{trace}", "Rows read"),
    "sample": ("{trace} --out {out}/ask.csv", "Wrote 2 of"),
    "evaluate": ("{trace} {out}/graph", "Feasible episodes"),
    "explain": ("{trace} {out}/graph --out {out}/x", "The parents of"),
    "export": ("{out}/graph --out {out}/graph.gexf", "graph.gexf"),
    "compare": ("{trace} --methods star --no-holdout --out {out}/c", "report.html"),
    "users": ("{trace} {out}/graph --out {out}/u", "communities"),
}


@contextmanager
def kernel(folder):
    """Gives a function that runs a cell, and returns its error's name and its output."""
    spec = folder / "kernels" / "host"
    spec.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (spec / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "host"}))
    variables = environment(PYSPARK_PYTHON=sys.executable, IPYTHONDIR=str(folder / "ipython"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_PATH", str(folder))
        manager, client = start_new_kernel(kernel_name="host", env=variables, cwd=str(folder))

    def run(cell):
        said = []

        def listen(message):
            content = message["content"]
            said.append(content.get("text", "") + "\n".join(content.get("traceback", [])))

        reply = client.execute_interactive(cell, timeout=400, output_hook=listen)
        return reply["content"].get("ename"), "".join(said)

    try:
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel()


def check_everything(folder, setup):
    trace = write_csv(folder / "t.csv", reference.PAPER)
    assert set(SCRIPTS) == {path.stem for path in ROOT.glob("jobs/*.py")}
    with kernel(folder) as run:
        assert run(setup + HOST)[0] is None
        for name, (arguments, expected) in SCRIPTS.items():
            words = arguments.format(trace=trace, out=folder).split()
            error, said = run(f"script('{ROOT}/jobs/{name}.py', *{words})")
            assert (error, expected in said) == (None, True), said
        assert run("entry_point('--version')")[0] is None
        error, said = run(f"entry_point('export', '{folder}/graph', '--out', '{folder}/g.csv')")
        assert (error, "Wrote" in said) == (None, True), said
        error, said = run("entry_point('inspect', '/absent.csv')")
        assert (error, "There is no file" in said) == ("SystemExit", True), said
        alive = "print(spark.range(3).count(), signal.getsignal(signal.SIGTERM) == handler)"
        assert run(alive) == (None, "3 True\n")
    assert {row[:2] for row in stored(folder / "graph")} == set(reference.star(reference.PAPER))


@pytest.mark.large
def test_on_the_hosts_classic_session(tmp_path):
    check_everything(tmp_path, CLASSIC)


@pytest.mark.skipif(pyspark.__version__ < "4", reason="Spark Connect needs Spark 4")
def test_on_the_hosts_connect_session(server, tmp_path):
    check_everything(tmp_path, CONNECT.format(url=server.url))
