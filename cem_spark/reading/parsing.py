"""The kernel that turns a source's records into canonical rows, and notes what it met."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pyarrow as pa
from pyspark.sql import DataFrame

from cem_spark.arrays import numbers
from cem_spark.errors import InputError
from cem_spark.reading import canonical, paths
from cem_spark.reading.canonical import Batch, Raw
from cem_spark.reading.detect import SPARSE
from cem_spark.spark import frames, unions

NOTES = pa.schema([("name", pa.string()), ("count", pa.int64()), ("example", pa.string())])
VALUE_OF = "value of "  # how a note starts that has a value of some role
OUTSIDE = "outside: "  # and one that counts rows outside the window
KIND = "kind: "  # and one that counts the reposts with some value of `kind`
_NOTHING = {"", "-1", "nan", "NA", "null"}


@dataclass
class Notes:
    """What was counted, and examples of what was seen. The names are few."""

    counts: Counter[str] = field(default_factory=Counter)
    seen: dict[str, str] = field(default_factory=dict)

    def add(self, counts: dict[str, int], seen: dict[str, str]) -> None:
        """The least example stays, so that the order of the tasks cannot matter."""
        self.counts.update(counts)
        for name, example in seen.items():
            self.seen[name] = min(example, self.seen.get(name, example))

    def withheld(self) -> dict[str, str]:
        """`seen`, without the examples that may name a user."""
        hidden = {name: canonical.WITHHELD for name in self.seen if name.startswith(VALUE_OF)}
        if "malformed" in self.seen:
            hidden["malformed"] = self.seen["malformed"].partition(":")[0]  # the reason alone
        return self.seen | hidden

    def as_table(self) -> pa.Table:
        names = [*{*self.counts, *self.seen}]
        counts, examples = [self.counts[name] for name in names], [*map(self.seen.get, names)]
        return pa.table([names, counts, examples], schema=NOTES)

    @staticmethod
    def of(parsed: DataFrame) -> "Notes":
        """From the few rows that each task of `parse` left."""
        notes = Notes()
        for name, count, example in unions.select_tag(parsed, "notes").collect():
            notes.add({name: count}, {} if example is None else {name: example})
        return notes


def parse(
    records: Callable[[frames.Batches], Iterator[Raw]],
    format_: str,
    given: dict[str, str],
    convert: Callable[[Raw], Batch],
    schema: pa.Schema,
    batches: frames.Batches,
) -> Iterator[pa.Table]:
    """Bad input becomes a note: raised here, it would be retried and logged with a stack trace."""
    notes, values = Notes(), dict[str, str]()
    try:
        for raw in records(batches):
            raw = paths.picked(raw, given)
            values = {**_first_values(raw), **values}
            batch = convert(replace(raw, format=format_))
            present = {f"has {role}": int(role not in raw.absent) for role in SPARSE}
            notes.add(_counted(batch) | present, _examples(batch))
            yield from unions.tagged_rows(
                schema, usable=batch.rows, rejected=batch.rejected, profiles=batch.profiles
            )
    except InputError as error:
        notes.add({}, {type(error).__name__: canonical.printable(str(error))})
        for _ in batches:  # Spark expects its input to be drained
            pass
    notes.add({}, values)
    yield from unions.tagged_rows(schema, notes=notes.as_table())


def _counted(batch: Batch) -> dict[str, int]:
    rows, of_posts = batch.rows, {}
    if rows.schema == canonical.ROWS:
        of_posts = {
            "originals": rows["rid"].null_count,
            "recovered": int(numbers(rows["recovered"]).sum()),
            "naming_authors": len(rows) - rows["author"].null_count,
            "vias": len(rows) - rows["via"].null_count,
            "via_users": len(rows) - rows["via_user"].null_count,
        }
    marks = Counter(rows["mark"].drop_null().to_pylist() if rows.schema == canonical.EDGES else [])
    return {
        "rows": batch.records,
        "usable": len(rows) - marks.total(),
        "marks": marks.total(),
        "empty_lists": marks[canonical.FOLLOWS_NOBODY],
        "profiles": len(batch.profiles),
        "replayed": batch.replayed,
        "undated": batch.undated,
        **{KIND + value: count for value, count in batch.kinds.items()},
        **of_posts,
        "not_a_post": batch.not_a_post,
        "reposts_as_originals": batch.reposts_as_originals,
        **{OUTSIDE + name: count for name, count in batch.outside.items()},
        **Counter(batch.rejected["reason"].to_pylist()),
    }


def _first_values(raw: Raw) -> dict[str, str]:
    """For each role, one of its values as the input spells it."""
    found = {}
    for role in (*canonical.SHOWN, "author", *canonical.VIAS, "followers", "following", "name"):
        if role in raw.table.column_names:
            with suppress(ValueError, OverflowError):  # a time that Python cannot hold
                texts = map(str, raw.table[role].drop_null().slice(0, 1000).to_pylist())
                if text := next((t for t in texts if t not in _NOTHING), None):
                    found[VALUE_OF + role] = text[:100]
    return found


def _examples(batch: Batch) -> dict[str, str]:
    if not len(batch.rejected):
        return batch.seen
    (first,) = batch.rejected.slice(0, 1).to_pylist()
    return {**batch.seen, "malformed": f"{first['reason']}: {first['text'][:120]}"}
