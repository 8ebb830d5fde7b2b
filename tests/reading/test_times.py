import random
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pytest

from cem_spark.errors import InputError
from cem_spark.reading.times import TimeReader, for_whole_column
from cem_spark.reading.window import Window
from cem_spark.settings import ReadOptions

PATTERNS = [
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M:%S.%f %z",
    "%a %b %d %H:%M:%S %z %Y",
    "%Y%m%dT%H%M%S%z",
    "%a, %d %b %Y %H:%M:%S %z",
    "%B %d, %Y %I:%M:%S %p %z",
    "%d-%b-%y %H:%M:%S UTC%z",
    "%d.%m.%Y %H:%M:%S%z",
    "%Y/%m/%d %H:%M:%S%z",
    "%A, %d %B %Y %H:%M:%S %p %z",
    "%a %b %d %Y %H:%M:%S GMT%z (Some Standard Time)",
]


def read(values, **options):
    reader = TimeReader(**options)
    final = for_whole_column(reader, reader.read(pa.array(values), "t")[1], "t")
    return final.read(pa.array(values), "t")[0].to_pylist()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_spellings_round_trip(pattern):
    rng = random.Random(0)
    seconds = [rng.randrange(10**9, 2 * 10**9) for _ in range(300)]
    zones = [timezone(timedelta(minutes=rng.randrange(-40, 50) * 15)) for _ in seconds]
    texts = [
        datetime.fromtimestamp(*at).strftime(pattern) for at in zip(seconds, zones, strict=True)
    ]
    assert read(texts) == [t * 10**9 for t in seconds]


def test_numbers_keep_every_digit():
    exact = 1_700_000_000_123_456_000
    texts = ["1700000000.123456", "1700000000123.456", "1700000000123456", str(exact)]
    assert read([*texts, "1.700000000123456e9", "1,700,000,000.123456"]) == [exact] * 6
    assert read([1700000000.25, None]) == [1_700_000_000_250_000_000, None]
    assert read(["45336.5"], unit="days") == read(["2024-02-14T12:00:00Z"])


def test_one_late_day_settles_the_order_for_the_whole_column():
    assert read(["01/02/2024", "02/13/2024"]) == read(["2024-01-02", "2024-02-13"])
    assert read(["01/02/2024", "13/02/2024"]) == read(["2024-02-01", "2024-02-13"])
    assert read(["01/02/2024"], date_order="mdy") == read(["2024-01-02"])
    with pytest.raises(InputError, match="mixes day-first"):
        read(["13/02/2024", "02/13/2024"])


@pytest.mark.parametrize(
    "text",
    ["", "nan", "2024-02-30", "2024-02-01 25:00", "2024-02-01 10:00 CST", "9" * 25, "02.13.2024"],
)
def test_what_is_no_time_is_never_guessed(text):
    assert read([text]) == [None]


def test_a_year_of_two_digits_is_never_put_at_the_wrong_end():
    for dates in (["24-01-31", "24-02-01"], ["24/01/30", "24/01/31"], ["24-01-31 10:00"]):
        with pytest.raises(InputError, match="first or last.*--date-order ymd"):
            read(dates)
    assert read(["24-01-31", "24-02-01"], date_order="ymd") == read(["2024-01-31", "2024-02-01"])
    assert read(["31-01-24", "01-02-24"]) == read(["2024-01-31", "2024-02-01"])
    assert read(["1/31/24", "2/1/24"]) == read(["2024-01-31", "2024-02-01"])


@pytest.mark.parametrize(
    ("digits", "meant"),
    [
        ("20240131", "2024-01-31"),
        ("2024013123", "2024-01-31T23:00"),
        ("202401312359", "2024-01-31T23:59"),
        ("20240131235959", "2024-01-31T23:59:59"),
        ("20240131235959250", "2024-01-31T23:59:59.25"),
    ],
)
def test_a_date_in_digits_is_no_count_of_seconds(digits, meant):
    assert read([digits]) == read([int(digits)]) == read([meant])
    assert Window.of(ReadOptions(since=digits, time_unit="ms")).since == read([meant])[0]


def test_seconds_that_happen_to_spell_a_date_stay_seconds():
    assert read(["20240131", "20240177", "20240201"])[0] == 20240131 * 10**9
    assert read(["20240131"], unit="s") == [20240131 * 10**9]


@pytest.mark.parametrize("text", ["", " ", "24-01-31"])
def test_a_window_that_names_no_time_is_refused(text):
    with pytest.raises(InputError, match="--until is"):
        Window.of(ReadOptions(until=text))
