"""A result in the tools that its users work with."""

import csv

import duckdb
import pandas as pd
import polars as pl
import pytest
import reference
from helpers import pairs_of, write_csv

import cem_spark

pytestmark = pytest.mark.connect
FARM = ["=bot", "bot2", "bot3"]


def rows_in(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_edges_in_pandas_polars_duckdb_and_networkx(spark, tmp_path):
    result = cem_spark.infer(write_csv(tmp_path / "t.csv", reference.PAPER), out=tmp_path / "out")
    edges, expected = tmp_path / "out" / "edges", pairs_of(result.edges)
    queried = duckdb.sql(f"select src, dst from '{edges}/*.parquet'").df()
    for table in pd.read_parquet(edges), pl.read_parquet(edges), queried, result.to_pandas():
        assert set(zip(table["src"], table["dst"], strict=True)) == expected
    first = result.to_pandas().first_used.min()
    assert first == pd.read_parquet(edges).first_used.min().tz_localize("UTC")
    assert set(result.to_networkx(follower_first=True).reverse().edges) == expected
    assert all(q > 0 for _, _, q in result.to_networkx().edges(data="q"))
    with pytest.raises(cem_spark.InputError, match="over the limit of 1 .* raise max_rows"):
        result.to_pandas("pairs", max_rows=1)
    with pytest.raises(cem_spark.InputError, match="no table 'users', but edges, pairs"):
        result.to_pandas("users")


@pytest.mark.system
def test_users_and_explain_write_csv(cli, tmp_path):
    rows = [(f"o{k}", 9001 * k, f"writer{k}", None) for k in range(300)]
    rows += [(f"r{k}", 9001 * k + 500, f"reader{k}", f"o{k}") for k in range(300)]
    rows += [
        (f"{u}.{k}", 9001 * k + 7 + n, u, f"o{k}") for k in range(9) for n, u in enumerate(FARM)
    ]
    rows += [("alone", 9001 * 20 + 7, "bot2", "o20"), ("later", 9001 * 20 + 99, "bot3", "o20")]
    trace, graph = write_csv(tmp_path / "t.csv", rows), tmp_path / "graph"
    assert cli("infer", trace, "--out", graph, "--method=star").code == 0

    assert cli("users", trace, graph, "--out", tmp_path / "u.csv").code == 0
    users = rows_in(tmp_path / "u.csv")
    assert len(users) == 603
    assert {user["uid"] for user in users if user["coordinated_group"]} == {"'=bot", *FARM[1:]}
    posts = rows_in(tmp_path / "u_coordinated_posts.csv")
    found = [(post["episode"], post["author"], post["accounts"]) for post in posts]
    assert found == [(f"o{k}", f"writer{k}", "3") for k in range(9)]
    assert posts[0]["last_repost"] == "1970-01-01T00:00:09Z"

    for more, count in ([], 329), (["--user=bot2"], 10):
        assert cli("explain", trace, graph, *more, "--out", tmp_path / f"{count}.csv").code == 0
        assert len(rows_in(tmp_path / f"{count}.csv")) == count
    assert "belongs to the input" in cli("users", trace, graph, "--out", trace, "--overwrite").error
