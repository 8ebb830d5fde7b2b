import random
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pytest

from cem_spark.errors import InputError
from cem_spark.reading.times import TimeReader, settle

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
]


def read(values, **options):
    reader = TimeReader(**options)
    settled = settle(reader, reader.read(pa.array(values), "t")[1], "t")
    return settled.read(pa.array(values), "t")[0].to_pylist()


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
    "text", ["", "nan", "2024-02-30", "2024-02-01 25:00", "2024-02-01 10:00 CST", "9" * 25]
)
def test_what_is_no_time_is_never_guessed(text):
    assert read([text]) == [None]
