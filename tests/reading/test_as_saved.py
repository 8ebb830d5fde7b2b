"""One trace saved in many ways: each must give the same episodes, or a message with the cause."""

import bz2
import gzip
import json
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.orc as orc
import pyarrow.parquet as pq
import pytest
from helpers import frame

import cem_spark
from cem_spark.reading.trace_reader import read_rows
from cem_spark.settings import ReadOptions
from cem_spark.spark.workspace import Workspace

T = 1_707_868_800  # 14 February 2024
P, Q = "9060000000000000001", "9060000000000000002"
ROWS = [
    (P, T, "007", None),
    (Q, T + 60, "7", None),
    ("3", T + 120, "7", P),
    ("4", T + 180, "NA", P),
    ("5", T + 180, "José", P),
    ("6", T + 86_400, "007", Q),
    ("7", T + 86_460, "NA", "6"),
]
HEADER = ["pid", "t", "uid", "rid"]


def text(header=HEADER, sep=",", time=str, none="-1", cells=lambda row, i: row, end="\n"):
    rows = [cells([p, time(t), u, r or none], i) for i, (p, t, u, r) in enumerate(ROWS)]
    return "".join(sep.join(row) + end for row in [header] * bool(header) + rows)


def spelled(pattern, hours=0):
    return lambda t: datetime.fromtimestamp(t, timezone(timedelta(hours=hours))).strftime(pattern)


def records(key="rid"):
    return [
        {"id": int(p), "time": t, "user": {"id": u}, **({key: int(r)} if r else {})}
        for p, t, u, r in ROWS
    ]


def with_notes(row, i):
    return [*row, '"a, ""b""\n9,9,fake,3,"' if i == 3 else "plain"]


SAME = {
    "the papers own": text(None, " "),
    "no header": text(None),
    "the papers names": text(["PostID", "TimeStamp", "UserID", "RePostID"], "\t"),
    "reordered": text(HEADER[::-1], cells=lambda row, i: row[::-1], none=""),
    "index column": text(["", *HEADER], cells=lambda row, i: [str(i), *row], none="NULL"),
    "row names": text(cells=lambda row, i: [str(i), *row], none="NA"),
    "quoted line breaks": text([*HEADER, "note"], cells=with_notes),
    "all quoted": text(cells=lambda row, i: [f'"{cell}"' for cell in row]),
    "padded": text(sep=" , ", end=" \n"),
    "excel": "\ufeffReposts, by user;;;\r\n;;;\r\n" + text(sep=";", end="\r\n;;;\r\n\r\n"),
    "utf-16": ("Export\r\n" + text(sep="\t", end="\r\n")).encode("utf-16"),
    "utf-16 big-endian, unmarked": text().encode("utf-16-be"),
    "code page in another column": text([*HEADER, "x"], cells=lambda r, i: [*r, "?"])
    .encode()
    .replace(b"?", b"\xe9"),
    "milliseconds": text(time=lambda t: f"{t}000"),
    "microseconds": text(time=lambda t: f"{t}000000"),
    "decimal comma": text(sep=";", time=lambda t: f"{t},0"),
    "iso with offsets": text(time=lambda t: spelled("%Y-%m-%dT%H:%M:%S%z", t // 60 % 7 - 3)(t)),
    "twitter": text(time=spelled("%a %b %d %H:%M:%S %z %Y", 2)),
    "american": text(time=spelled("%m/%d/%Y %I:%M %p")),
    "german": text(sep=";", time=spelled("%d.%m.%Y %H:%M:%S")),
    "spreadsheet day numbers": text(time=lambda t: f"{t / 86_400 + 25_569:.10f}"),
    "author.id beside author_id": text(
        ["id", "t", "author_id", "rid", "author.id"], cells=lambda r, i: [*r, r[2]], none="−1"
    ),
    "json lines": "".join(json.dumps(record) + "\n" for record in records()),
    "json array": json.dumps(records(), indent=1),
}
REFUSED = {
    "rounded": (text().replace(P, "9.06E+18"), r"'pid'.*9\.06E\+18"),
    "float text": (text(cells=lambda r, i: [*r[:3], r[3] + ".0"]), rf"'rid'.*{P}\.0"),
    "float user": (text().replace("NA", P + ".0"), rf"'uid'.*{P}\.0"),
    "two columns": (
        text([*HEADER, "UID"], cells=lambda r, i: [*r, "x"]),
        "'uid'.*positions 3 and 5",
    ),
    "day or month": (
        text(time=lambda t: spelled("%d/%m/%Y %H:%M")(t - 13 * 86_400)),
        "01/02/2024.*--date-order",
    ),
    "code page": (text().encode("cp1252"), r"'uid'.*Jos\\xe9.*--encoding"),
    "unknown names": (text(list("abcd")), "'a', 'b'.*--columns"),
    "no header, five columns": (text(None, cells=lambda r, i: [str(i), *r]), "--columns"),
    "rounded times": (text(time=lambda t: "1.71E+09"), r"'t'.*1\.71E\+09"),
    "units": (text(time=lambda t: str((t - T) * 10**6)), "--time-unit"),
    "mostly malformed": (text(time=lambda t: "soon"), "7 of the trace's 7 rows.*bad_time"),
    "stray quotes": (text().replace("NA", '"NA', 1).replace("José", 'José"'), "stray quotes"),
    "long line": (text() + "x" * (17 << 20) + "\n", "more than 16 MB"),
    "one endless line": ("x" * (17 << 20), "more than 16 MB"),
    "deep nesting": ('{"a":' * 100_000 + "\n", "nested"),
    "workbook": (b"PK\x03\x04\0\0", "Excel"),
    "empty": ("", "is empty"),
    "only a header": ("pid,t,uid,rid\n", "is empty"),
    "no reposts": ("1,5,a,-1\n2,6,b,-1\n", "no reposts"),
}


def saved(tmp_path, content, name="trace"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.fixture(scope="module")
def same(spark):
    """Checks a trace against the clean one. The fingerprint covers every id, time and order."""
    clean = cem_spark.prepare(frame(spark, ROWS))
    edges = {(row.src, row.dst) for row in cem_spark.infer(clean, method="star").edges.collect()}
    assert edges == {("007", "7"), ("007", "NA"), ("007", "José"), ("7", "007"), ("7", "NA")}

    def check(path, rows=7, **options):
        found = cem_spark.read_trace(spark, path, **options)
        assert found.statistics["trace_fingerprint"] == clean.statistics["trace_fingerprint"]
        assert (found.statistics["rows"], found.statistics["first_time"]) == (
            rows,
            "2024-02-14T00:00:00Z",
        )
        return found

    return check


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.connect] * n.startswith(("utf", "json"))) for n in SAME],
)
def test_read_alike(spark, tmp_path, name):
    found = read_rows(spark, str(saved(tmp_path, SAME[name])), ReadOptions(), Workspace())
    assert sorted(found.rows.collect()) == sorted(
        (p, t * 10**9, u, r, False, None, None, None, None) for p, t, u, r in ROWS
    )
    assert found.counts.rows == len(ROWS)


@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(spark, tmp_path, name):
    content, message = REFUSED[name]
    with pytest.raises(cem_spark.InputError, match=message):
        cem_spark.infer(cem_spark.read_trace(spark, saved(tmp_path, content)))


@pytest.mark.system
def test_options_settle_what_is_ambiguous(same, tmp_path):
    same(saved(tmp_path, text().encode("cp1252")), encoding="cp1252")
    same(saved(tmp_path, SAME["quoted line breaks"].encode("cp1252")), encoding="cp1252")
    same(saved(tmp_path, text(list("abcd"))), columns="pid=a,t=b,uid=c,rid=4")
    same(saved(tmp_path, text(None, cells=lambda r, i: [str(i), *r])), columns="2,3,4,5")


@pytest.mark.connect
@pytest.mark.system
def test_folders_and_globs_of_unlike_files(same, tmp_path):
    first, second = text().splitlines(True), SAME["reordered"].splitlines(True)
    folder = tmp_path / "day [1]"
    folder.mkdir()
    saved(folder, gzip.compress("".join(first[:4]).encode()), "a.csv.gz")
    saved(folder, bz2.compress("".join(second[:1] + second[4:]).encode()), "b.csv.bz2")
    saved(folder, "", "empty.csv")
    saved(folder, "not data", "_SUCCESS")
    same(folder)
    same(tmp_path / "day*" / "*.csv.*")


@pytest.mark.connect
@pytest.mark.system
def test_typed_columns(spark, same, tmp_path):
    pid, t, uid, rid = zip(*ROWS, strict=True)
    as_long = [pa.array(column).cast(pa.int64()) for column in (pid, rid)]
    times = pa.array(t).cast(pa.timestamp("s", "UTC"))
    table = pa.table([as_long[0], times, uid, as_long[1]], names=HEADER)
    pq.write_table(table, tmp_path / "parquet")
    orc.write_table(table.set_column(1, "t", [t]), tmp_path / "orc")
    pq.write_table(table.set_column(1, "t", times.cast(pa.timestamp("ns"))), tmp_path / "pandas")
    for name in ("parquet", "orc", "pandas"):
        same(tmp_path / name)
    pq.write_table(
        table.set_column(3, "rid", as_long[1].cast(pa.float64(), safe=False)), tmp_path / "f"
    )
    with pytest.raises(cem_spark.InputError, match=r"'rid'.*9\.06e\+18"):
        cem_spark.read_trace(spark, tmp_path / "f")


def test_a_few_malformed_rows_are_counted_and_kept(same, tmp_path):
    bad = ["8,oops", "9,never,x,3", ",5,x,3", "10,5,,3", '11,5,"x,3']
    header, _, rest = text().partition("\n")
    trace = same(saved(tmp_path, "\n".join([header, *bad, rest])), rows=12, max_malformed=0.5)
    rejected = dict(trace.rejected.collect())
    assert set(rejected) == {
        "wrong_cell_count",
        "bad_time",
        "missing_pid",
        "missing_uid",
        "broken_quotes",
    }
    assert rejected["broken_quotes"] == bad[-1]
    assert all(trace.statistics["dropped"][reason] == 1 for reason in rejected)


@pytest.mark.connect
def test_a_damaged_archive_and_a_missing_file(spark, tmp_path):
    packed = gzip.compress((text() + "".join(f"x{i},{T},u{i},3\n" for i in range(50_000))).encode())
    with pytest.raises(cem_spark.InputError, match="cut short"):
        cem_spark.read_trace(spark, saved(tmp_path, packed[:-5000], "cut.csv.gz"))
    with pytest.raises(cem_spark.InputError, match="no file"):
        cem_spark.read_trace(spark, tmp_path / "absent.csv")
