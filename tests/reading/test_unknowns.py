"""A missing value is not a user, and what is left out is named."""

import zipfile
from datetime import datetime, timezone
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import pairs_of, write_csv

import cem_spark
from cem_spark.reading import canonical, profile_values, reposts
from cem_spark.reading.conventions import Conventions
from cem_spark.reading.ids import ids
from cem_spark.reading.window import Window
from cem_spark.spark import tuning

HEADER = ["pid", "t", "uid", "rid"]
ROWS = [["1", 10, "ann", None], ["2", 20, "bob", "1"], ["3", 30, "cy", "1"]]


def batch(**columns):
    table = pa.table({"pid": ["2"], "t": ["5"], "uid": ["bob"], "rid": ["1"], **columns})
    names = {role: role for role in table.column_names}
    return reposts.trace_batch(Conventions(), Window(), canonical.Raw(table, names=names))


@pytest.mark.parametrize("spelling", ["NA", "\\N", "None", "null", "-1", "#N/A", "#NAME?", "#REF!"])
def test_a_missing_author_is_nobody(spelling):
    assert batch(author=[spelling]).rows["uid"].to_pylist() == ["bob"]
    assert batch(via=[spelling]).rows["via"].to_pylist() == [None]
    assert not len(batch(name=[spelling]).profiles)


@pytest.mark.parametrize(
    ("role", "spelling", "reason"),
    [
        ("uid", "#N/A", "missing_uid"),
        ("uid", "\\N", "missing_uid"),
        ("uid", "#NAME?", "missing_uid"),
        ("pid", "#NAME?", "missing_pid"),
        ("rid", "#VALUE!", "bad_rid"),
    ],
)
def test_a_spreadsheets_error_costs_its_row_and_is_counted(role, spelling, reason):
    assert batch(**{role: [spelling]}).rejected["reason"].to_pylist() == [reason]


def test_typed_numbers_are_read_by_their_value():
    exact = pa.array([Decimal(12), Decimal(0), Decimal("1.234")], pa.decimal128(18, 3))
    values = pa.table({"followers": exact, "following": ["12.000", "1.234", "7"]})
    found = profile_values.profile_rows(pa.array(["a", "b", "c"]), pa.nulls(3, pa.int64()), values)
    assert found["followers"].to_pylist() == [12, 0, None]
    assert found["following"].to_pylist() == [None, 1234, 7]
    assert ids(pa.chunked_array([exact[:2]]), "uid").to_pylist() == ["12", "0"]


@pytest.mark.system
def test_a_user_who_is_called_na_keeps_their_edges_and_is_named(spark, tmp_path):
    lines = ["1,1,NA,NA,NA", "2,2,bob,1,NA", "3,3,cy,90,zed", "4,4,di,90,NA", "5,5,ed,91,NA"]
    (tmp_path / "t.csv").write_text("\n".join(["pid,t,uid,rid,retweet_user_id", *lines]))
    result = cem_spark.infer(cem_spark.read_trace(spark, tmp_path / "t.csv"), method="star")
    assert pairs_of(result.edges) == {("NA", "bob"), ("zed", "cy"), ("zed", "di")}
    assert result.summary["dropped"]["unknown_original"] == 1
    assert "The uid 'NA' is in 1 of" in result.summary["warnings"][-1]


@pytest.mark.system
def test_one_shared_pid_costs_no_other_repost_its_parent(spark, tmp_path):
    chain = ["1,1,ann,,", "2,2,bob,1,ann", "3,3,cy,2,ann", "4,4,di,3,ann", "5,5,ed,1,ann"]
    others = ["77,6,xa,,", "77,7,xb,,", "8,8,ya,77,xa", "9,9,yb,77,xb", "10,9,yc,1,xb"]
    (tmp_path / "t.csv").write_text("\n".join(["pid,t,uid,rid,retweet_user_id", *chain, *others]))
    result = cem_spark.infer(cem_spark.read_trace(spark, tmp_path / "t.csv"))
    assert pairs_of(result.edges) == {
        *[("ann", "bob"), ("bob", "cy"), ("cy", "di"), ("ann", "ed")],
        *[("xa", "ya"), ("xb", "yb"), ("xb", "yc")],
    }
    assert "told apart by their authors" in result.summary["warnings"][0]


def saved_book(path, rows, change=None):
    book = openpyxl.Workbook()
    for row in [HEADER, *rows]:
        book.active.append(row)
    if change:
        change(book)
    book.save(path)
    return path


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.mark.system
def test_sheets_that_are_left_out_are_named_with_their_rows(spark, tmp_path):
    def more_sheets(book):
        book.create_sheet("More").append(["Collected in May"])
        hidden = book.create_sheet("Old")
        hidden.append(HEADER)
        hidden.append(["5", 50, "ed", "1"])
        hidden.sheet_state = "hidden"

    trace = cem_spark.read_trace(spark, saved_book(tmp_path / "t.xlsx", ROWS, more_sheets))
    more, hidden = trace.prepared.cleaned.findings.warnings
    assert "1 rows of the sheet 'More'" in more
    assert "2 rows of the sheet 'Old'" in hidden and "unhide" in hidden
    assert trace.statistics["rows"] == 3


def test_a_workbook_that_cannot_be_read_says_why(spark, tmp_path):
    formula = saved_book(tmp_path / "formula.xlsx", [*ROWS, ["4", 40, "di", "=A2"]])
    strict = rewritten(
        saved_book(tmp_path / "strict.xlsx", ROWS),
        "xl/workbook.xml",
        b"schemas.openxmlformats.org/spreadsheetml/2006",
        b"purl.oclc.org/ooxml/spreadsheetml",
    )
    fill = saved_book(tmp_path / "fill.xlsx", ROWS)
    rewritten(fill, "xl/styles.xml", b"</fills>", b"<fill/></fills>")
    for path, cause in (formula, "'rid' has formulas"), (strict, "Strict Open"), (fill, "styles"):
        with pytest.raises(cem_spark.InputError, match=cause):
            cem_spark.read_trace(spark, path)


def write_parquet(path):
    columns = dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))
    columns["t"] = [datetime.fromtimestamp(t, timezone.utc) for t in columns["t"]]
    pq.write_table(pa.table(columns), path)


@pytest.mark.connect
@pytest.mark.parametrize("kept_bytes", [0, 100])
def test_a_cut_file_is_refused_though_the_site_would_skip_it(spark, tmp_path, kept_bytes):
    write_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:kept_bytes])
    with (
        tuning.overridden(spark, "spark.sql.files.ignoreCorruptFiles", "true"),
        pytest.raises(cem_spark.InputError, match="cut short"),
    ):
        cem_spark.read_trace(spark, tmp_path)


@pytest.mark.connect
@pytest.mark.parametrize("zone", ["GMT+8", "PST"])
@pytest.mark.system
def test_a_session_zone_that_only_java_knows_changes_no_time(spark, tmp_path, zone):
    write_parquet(tmp_path / "a.parquet")
    with tuning.overridden(spark, "spark.sql.session.timeZone", zone):
        assert cem_spark.read_trace(spark, tmp_path).statistics["last_time"].endswith("00:00:30Z")


@pytest.mark.system
def test_strict_judges_the_window_alone(cli, tmp_path):
    def reposts_at(t, rid, count):
        return [(f"{t}.{rid}.{i}", t + i, f"u{i}", rid) for i in range(count)]

    def run(name, rows):
        trace = write_csv(tmp_path / f"{name}.csv", [("p", 0, "a", None), *rows])
        how = "--method", "star", "--strict", "--since", 5000
        return cli("infer", trace, "--out", tmp_path / name, *how)

    lost = run(
        "lost", reposts_at(1, "p", 2000) + reposts_at(6000, "gone", 99) + reposts_at(7000, "p", 1)
    )
    assert (lost.code, "99 unknown_original" in lost.error) == (3, True)
    old_faults = reposts_at(1, "gone", 500) * 2 + [(f"x{i}", 1, "", "p") for i in range(20)]
    clean = run("clean", old_faults + reposts_at(7000, "p", 9))
    assert (clean.code, "are lost" in clean.err) == (0, False)
