"""When advice is asked for: on a refusal to read, or on counts that suggest a misreading."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from cem_spark.advice.adviser import Adviser
from cem_spark.errors import InputError
from cem_spark.reading import reposts
from cem_spark.reading.columns import MissingColumn
from cem_spark.reading.reader import Input, TooMalformed
from cem_spark.trace.counts import Counts
from cem_spark.trace.losses import HEAVY_LOSS, Cause, lost_reposts


@contextmanager
def on_refusals(adviser: Adviser) -> Iterator[None]:
    """Add advice to the errors of reading that other columns might cure."""
    try:
        yield
    except MissingColumn as error:
        cure = replace(adviser, file=error.file).cure()
        raise MissingColumn(f"{str(error).rstrip()} {cure}") from None
    except TooMalformed as error:
        if not (cure := adviser.better()):
            raise
        raise InputError(f"{error.cause} {cure}") from None


def on_counts(adviser: Adviser, found: Input, counts: Counts) -> Cause:
    """Advice for a trace that was read and cleaned, if its counts suggest a misreading."""
    if not counts.rows:
        return Cause()
    adviser, lost = replace(adviser, has_reposts=counts.reposts > 0), lost_reposts(counts)
    if counts.usable == counts.originals:
        if other := found.seen.get(reposts.OTHER_KIND):
            return Cause(
                "Its rows with a rid are replies, quotes or likes. To take one kind for "
                f"reposts, pass --columns {shlex.quote(f'kind={other}')} (or another of its "
                "values)."
            )
        return Cause(adviser.cure() if found.is_table else adviser.better())
    unmatched = lost["unknown_original"] + lost["repost_cycle"] + lost["colliding_pid"]
    is_heavy = unmatched > HEAVY_LOSS * counts.reposts_in_window
    signs = (
        is_heavy,
        counts.dropped["self_repost"] > counts.reposts,
        counts.reposts_before_original > HEAVY_LOSS * counts.reposts,
        # In these two an unmatched rid loses nothing, so it would pass unseen.
        found.counts.naming_authors and counts.recovered_originals >= counts.episodes,
        adviser.options.first_sharer,
    )
    if not (any(signs) and (found.is_table or not counts.reposts)):
        return Cause()
    text = adviser.better() or (adviser.untried() if is_heavy and counts.originals else "")
    return Cause(text, is_fault=adviser.has_better)
