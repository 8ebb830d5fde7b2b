"""The columns that describe the reposted post, for originals that have no row of their own."""

from cem_spark.advice.clues import THING, UNNAMED, Column


def authors_among(columns: list[Column], rid: Column, uid: Column) -> list[Column]:
    """Those that give each reposted post one user, spelled as the uid is; likeliest first."""
    found = {}
    for column in columns:
        rank = 0 if column.names_retweeted_user else column.rank_as_user
        values = {column.cells[row] for row in rid.links} - {"", "0"}
        if rank is None or not values or not column.is_fixed_by(rid):
            continue
        known = len(values & uid.distinct) / len(values)  # the share who have rows too
        is_named = rank < UNNAMED
        if is_named:
            fits = _spelled_alike(column, values, uid)
        else:
            fits = _may_be_users(column, rid, uid, known)
        if fits:
            found[column] = (not is_named, -known, not _same_key(column, uid), len(column.name))
    return sorted(found, key=lambda column: found[column])


def _same_key(column: Column, uid: Column) -> bool:
    return column.words.split()[-1:] == uid.words.split()[-1:]


def _spelled_alike(column: Column, values: set[str], uid: Column) -> bool:
    """An author's handle beside a reposter's number would make two users of one."""
    if all(map(str.isdecimal, values)) != all(map(str.isdecimal, uid.distinct)):
        return False
    in_common = values & uid.distinct or column.shapes & uid.shapes
    return bool(in_common) or _same_key(column, uid) or column.names_retweeted_user


def _may_be_users(column: Column, rid: Column, uid: Column, known: float) -> bool:
    """It could be a mere attribute of the post, or the post's id in another spelling."""
    if column.is_part:
        is_same_part = column.name.rpartition("#")[2] == uid.name.rpartition("#")[2]
        return is_same_part or known > 0.3 or bool(column.shapes & uid.shapes)
    if column.says(f"{THING}|id$"):
        return False
    is_id_of_post = len(column.distinct) > 1 and rid.is_fixed_by(column)
    return known > 0.3 or (bool(column.shapes & uid.shapes) and not is_id_of_post)


def posted_among(columns: list[Column], rid: Column, t: Column) -> Column | None:
    """The latest of the times that belong to the reposted post, and precede its reposts."""
    found = {}
    for column in columns:
        is_time = column.rank_as_time not in (None, UNNAMED) and column.is_recent == t.is_recent
        if is_time and column.is_fixed_by(rid):
            pairs = [(column.nanoseconds[row], t.nanoseconds[row]) for row in rid.links]
            delays = [b - a for a, b in pairs if a is not None and b is not None]
            if delays and min(delays) >= 0:
                found[column] = sum(delays)
    return min(found, key=lambda column: found[column], default=None)
