"""Signs that a list of --exclude-users means somebody whom it would not remove. Each is refused."""

import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from cem_spark.arrays import numbers
from cem_spark.erasure.exclusion import Excluded, Exclusion
from cem_spark.erasure.spellings import folded
from cem_spark.erasure.user_lists import AS_JSON, HANDLES, ONE_A_LINE, ROUNDED
from cem_spark.errors import InputError
from cem_spark.spark import frames

KEPT_DIGITS = 15  # of a number in a spreadsheet
LONG_NUMBER = r"^[1-9]\d{15,29}$"
LUCK = 1e-3  # true ids end in so many zeros this rarely

# What a task met among the users: a text that was sought, a listed number that rounding links to
# some user, or any id that is no number.
SOUGHT, NEAR, WORD = "sought", "near", "word"
_MET = pa.schema([("what", pa.string()), ("text", pa.string())])
_NAMED = pa.schema([("name", pa.string()), ("stays", pa.bool_()), ("has_number", pa.bool_())])


def count_unmatched(exclusion: Exclusion, users: DataFrame) -> int:
    """How many listed users are none of the `users` (uid), if the lists leave no doubt."""
    listed, cells = set(exclusion.excluded.ids.to_pylist()), _cells(exclusion)
    header = _folded(word for own in exclusion.lists for word in own.header) - listed
    parts = _parts(exclusion)
    # A spreadsheet takes @123 for text, so it cannot have rounded that.
    long = {
        uid for uid in _folded(c for c in cells if c[0] != "@") if re.fullmatch(LONG_NUMBER, uid)
    }
    sought = listed.union(header, *parts.values())
    kernel = partial(_met, pa.array(sought, pa.string()), sorted(long, key=int))
    rows = frames.map_arrow(users.select("uid"), kernel, _MET).distinct().collect()
    met = {row["text"] for row in rows if row["what"] == SOUGHT}

    near = {row["text"] for row in rows if row["what"] == NEAR}
    if _ends_in_too_many_zeros(long, met) or near - met:
        raise InputError(
            f"--exclude-users: {ROUNDED} Check the input's ids too. If both are right, write @ "
            "before each id of the list."
        )
    if header & met:
        raise InputError(
            "--exclude-users: its first line may be a header, or a user of that name, whom the "
            f"input has. {ONE_A_LINE}"
        )
    unlisted = met - listed
    if any(cell not in met and own & unlisted for cell, own in parts.items()):
        raise InputError(
            f"--exclude-users: a line is no user's id, but a part of it is. {ONE_A_LINE} {AS_JSON}"
        )
    if _has_only_handles(exclusion) and not any(row["what"] == WORD for row in rows):
        raise InputError(
            "--exclude-users holds handles, and the input knows its users only by numbers. List "
            "those numbers."
        )
    return sum(not user & met for user in exclusion.users)


def require_no_names(exclusion: Exclusion, profiles: DataFrame) -> None:
    """Names are not unique, so a user who is listed only by name cannot safely be removed."""
    found = frames.map_arrow(
        profiles.select("uid", "name"), partial(_named, exclusion.excluded), _NAMED
    )
    rows = found.distinct().collect()
    removed = {row["name"] for row in rows if not row["stays"]}
    # Where ids are words too, the header uid says that a likeness to some name is chance.
    are_ids = all(own.names == ("uid",) for own in exclusion.lists)
    names = {row["name"] for row in rows if row["has_number"] or not are_ids} - removed
    if names:
        raise InputError(
            f"--exclude-users holds the names of {len(names):,} users, and not their ids. List "
            "the ids alone, as the trace's uid has them, under the header uid."
        )


def _cells(exclusion: Exclusion) -> list[str]:
    return [cell for own in exclusion.lists for user in own.users for cell in user]


def _folded(texts: Iterable[str]) -> set[str]:
    return set(folded(pa.array(list(texts), pa.string())).to_pylist())


def _parts(exclusion: Exclusion) -> dict[str, set[str]]:
    """By each typed id that has spaces, brackets or slashes in it: the words between those."""
    typed = [user[0] for own in exclusion.lists if own.is_typed for user in own.users]
    whole = folded(pa.array(typed, pa.string()))
    whole = whole.filter(pc.match_substring_regex(whole, r"[\s=()\[\]<>/]"))
    words = pc.split_pattern_regex(whole, r"[\s=()\[\]<>/]+")
    spelled = iter(folded(words.flatten()).to_pylist())
    return {
        cell: {next(spelled) for _ in range(size)}
        for cell, size in zip(whole.to_pylist(), words.value_lengths().to_pylist(), strict=True)
    }


def _has_only_handles(exclusion: Exclusion) -> bool:
    are_marked = all(
        user[0][0] == "@" or (own.names and set(own.names) <= set(HANDLES))
        for own in exclusion.lists
        for user in own.users
    )
    ids = exclusion.excluded.ids
    return are_marked and len(ids) > 0 and not pc.any(pc.ascii_is_decimal(ids)).as_py()


def _ends_in_too_many_zeros(long: set[str], met: set[str]) -> bool:
    """Whether all long ids of the list look rounded, and those that match nobody cannot by luck."""
    if any(uid[KEPT_DIGITS:].strip("0") for uid in long):
        return False
    return sum(len(uid) - KEPT_DIGITS for uid in long - met) >= -math.log10(LUCK)


def may_be_rounded_from(rounded: str, exact: str) -> bool:
    """Whether a spreadsheet, or a floating-point number, could have made one of the other."""
    lost = 10 ** (len(exact) - KEPT_DIGITS)
    by_spreadsheet = int(rounded) % lost == 0 and abs(int(rounded) - int(exact)) < lost
    return by_spreadsheet or int(rounded) in (int(float(exact)), int(Decimal(str(float(exact)))))


def _met(sought: pa.Array, long: list[str], batches: frames.Batches) -> Iterator[pa.Table]:
    values = np.array(long, float)
    for table in frames.batched(batches):
        uids = folded(table["uid"].drop_null().unique())
        is_sought = pc.is_in(uids, sought)
        found = [(SOUGHT, uid) for uid in uids.filter(is_sought).to_pylist()]
        if not numbers(pc.match_substring_regex(uids, r"^-?\d+$")).all():
            found.append((WORD, ""))
        others = uids.filter(pc.and_not(pc.match_substring_regex(uids, LONG_NUMBER), is_sought))
        found += [(NEAR, own) for own in _near(long, values, others)]
        yield pa.Table.from_pylist([dict(zip(_MET.names, r, strict=True)) for r in found], _MET)


def _near(long: list[str], values: np.ndarray, uids: pa.Array) -> set[str]:
    """Those of the listed `long` ids, whose `values` ascend, that rounding links to any uid."""
    own = numbers(uids.cast(pa.float64()))
    low, high = (np.searchsorted(values, own * (1 + side * 2e-14)) for side in (-1, 1))
    return {
        listed
        for i in np.flatnonzero(low < high)
        for listed in long[low[i] : high[i]]
        if may_be_rounded_from(listed, uid := uids[i].as_py()) or may_be_rounded_from(uid, listed)
    }


def _named(excluded: Excluded, batches: frames.Batches) -> Iterator[pa.Table]:
    """The listed texts that are a profile's name or a removed user's id."""
    for table in frames.batched(batches):
        stays = ~excluded.holds(table["uid"])
        has_number = pc.match_substring_regex(table["uid"], r"^-?\d+$|:")  # or an address
        for column in ("name", "uid"):
            rows = pa.table([folded(table[column]), stays, has_number], _NAMED.names)
            yield rows.filter(excluded.holds(table[column]))
