"""The readings that fit a sample. Names choose what is tried first; the values decide."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

from cem_spark.advice import clues
from cem_spark.advice.authors import authors_among, posted_among
from cem_spark.advice.clues import THING_RANK, UNNAMED, Column
from cem_spark.advice.trial import Trial, tried
from cem_spark.reading import columns, kinds, paths
from cem_spark.reading.sample import MOST, Sample
from cem_spark.settings import ReadOptions

MOST_TRIALS, MOST_OF_A_RANK = 150, 6
MOST_LOOKS = 6000  # at a column. Each attempt looks at all, so a wide table gets fewer attempts
ORDER = ("pid", "t", "uid", "rid", "author", "posted", "kind")
Ranked = list[tuple[int, Column]]
Roles = dict[str, Column]


class Ranks(NamedTuple):
    """Of the columns that a reading gives these roles."""

    rid: int
    t: int
    uid: int


@dataclass(frozen=True)
class Fit:
    trial: Trial
    rank: tuple[int, ...] = ()  # lower is likelier
    note: str = ""  # what else sets it apart
    recurs: bool = True  # some user has several rows


class Search:
    def __init__(
        self, sample: Sample, options: ReadOptions, whole: bool, keep: bool, by_names: bool = True
    ) -> None:
        """`whole` says that the sample has every row; `keep`, that --columns is not questioned.

        Without `by_names`, columns are tried that their names speak against.
        """
        self.table = [Column(sample, place, by_names) for place in range(len(sample.header))]
        self.options, self.whole, self.trials = replace(options, first_sharer=False), whole, 0
        given = columns.chosen(options.columns, columns.TRACE)
        named = {role: columns.places_of(sample.header, name) for role, name in given.items()}
        self.given = {r: given[r] for r in given if named[r] and (keep or r not in ORDER)}
        self.refusals: list[str] = []
        self.looks = 0
        self.fixed = {role: self.table[named[role][0]] for role in self.given}

    def _ranked(self, role: str, rank: Callable[[Column], int | None]) -> Ranked:
        if role in self.fixed:
            return [(0, self.fixed[role])]
        found = [(own, column) for column in self.table if (own := rank(column)) is not None]
        return sorted(found, key=lambda pair: (pair[0], pair[1].is_part, len(pair[1].name)))

    @cached_property
    def times(self) -> Ranked:
        return self._ranked("t", lambda column: column.rank_as_time)

    @cached_property
    def users(self) -> Ranked:
        return self._ranked("uid", lambda column: column.rank_as_user)

    @cached_property
    def rids(self) -> Ranked:
        """Of those whose names say nothing, the ones with blanks for originals come first."""
        ranked = self._ranked("rid", lambda column: column.rank_as_rid)
        return sorted(ranked, key=lambda pair: (pair[0], pair[0] == UNNAMED and all(pair[1].cells)))

    def pids_matching(self, rid: Column) -> list[Column]:
        """The columns in which most of its values are found, in other rows."""

        def matches(pid: Column) -> int:
            shared = pid.distinct & rid.distinct
            if not shared:
                return 0
            return sum(rid.cells[i] in shared and rid.cells[i] != pid.cells[i] for i in rid.links)

        possible = [self.fixed["pid"]] if "pid" in self.fixed else self.pids
        if all(rid.cells) and not rid.says(f"{clues.REPOSTED}|{clues.EARLIER}"):
            # Any small number is some row's number, so such a match would prove nothing.
            possible = [pid for pid in possible if not pid.is_dense]
        counts = {pid: matches(pid) for pid in possible if pid is not rid}
        best = max(counts.values(), default=0)
        return [pid for pid, count in counts.items() if count == best > 0][:3]

    @cached_property
    def pids(self) -> list[Column]:
        possible = [column for column in self.table if column.may_be_pid]
        return sorted(possible, key=lambda c: (c.is_part, not c.says("id$|ur[il]$"), len(c.name)))

    def pid_like(self, rid: Column, *taken: Column) -> Column | None:
        """One that holds ids such as the rid's, though the sample has none of them."""
        if "pid" in self.fixed:
            return self.fixed["pid"]
        for pid in self.pids:
            alike = pid.shapes & rid.shapes or (not rid.values and pid.says("id$"))
            if alike and pid not in (rid, *taken) and not (rid.repeats and pid.is_fixed_by(rid)):
                return pid
        return None

    def with_authors(self) -> list[Fit]:
        """Readings in which a repost's original has a row, or its author is named."""
        return self._first_that_fit(self.rids, self._with_author)

    def of_shares(self) -> list[Fit]:
        """Readings that need --first-sharer."""
        is_bare = sum(not (c.is_row_number or c.is_part) for c in self.table) <= 3
        things = [
            (rank, rid)
            for rank, rid in self.rids
            if (rank < UNNAMED or is_bare)
            and rid.repeats
            and len(rid.values) >= MOST * len(rid.cells)
            and not self.pids_matching(rid)  # then the authors have rows
        ]
        return self._first_that_fit(things, self._of_shares)

    def untried(self) -> list[Fit]:
        """Where the sample is too short to hold a repost beside its original."""
        if self.whole:
            return []
        return self._first_that_fit(
            [pair for pair in self.rids if pair[0] < THING_RANK], self._untried
        )[:1]

    def _first_that_fit(
        self, rids: Ranked, attempt: Callable[[Roles, Ranks], Iterator[Fit]]
    ) -> list[Fit]:
        """A column is passed over where one with a likelier name fits."""
        self.trials = self.looks = 0
        for alike in product(*map(_by_rank, (rids, self.times, self.users))):
            found: list[Fit] = []
            for chosen in product(*alike):
                roles = dict(zip(Ranks._fields, (own for _, own in chosen), strict=True))
                if self.trials >= MOST_TRIALS or self.looks >= MOST_LOOKS:
                    return found
                if len(set(roles.values())) == 3:
                    self.looks += len(self.table)
                    found += attempt(roles, Ranks(*(rank for rank, _ in chosen)))
            if found:
                return found
        return []

    def _try(self, roles: Roles, first_sharer: bool = False, **more: str) -> Trial:
        self.trials += 1
        names = {role: column.name for role, column in roles.items()} | self.given | more
        ordered = sorted(names, key=lambda role: [*ORDER, role].index(role))
        flag = ",".join(f"{role}={names[role]}" for role in ordered)
        trial = tried(self.table, replace(self.options, columns=flag, first_sharer=first_sharer))
        self.refusals += filter(None, [trial.refusal])
        return (
            self._try(roles, first_sharer, kind=trial.kind_column) if trial.tells_kinds else trial
        )

    def _with_author(self, roles: Roles, ranks: Ranks) -> Iterator[Fit]:
        rid, t, uid = roles["rid"], roles["t"], roles["uid"]
        if not (rid.by_names or (rid.is_long and self.pids_matching(rid))):
            return
        matching = [pid for pid in self.pids_matching(rid) if pid not in (t, uid)]
        for pid in [*matching] if matching else [self.pid_like(rid, t, uid)]:
            own = roles | ({"pid": pid} if pid else {})
            trial = self._try(own) if matching else Trial(self.options)
            if trial.found < trial.reposts or not trial.fits:
                for more in self._sources_of_authors(own, bool(matching)):
                    other = self._try(own | more)
                    if other.fits and (other.found > trial.found or not trial.fits):
                        trial, own = other, own | more
                        break
            # Where no repost has another row to follow, only its column's name vouches for it.
            in_time = trial.later or (ranks.rid < THING_RANK and not (trial.logged or rid.repeats))
            if trial.fits and in_time and trial.found >= trial.repeated:
                yield from self._fits_of(own, trial, ranks)

    def _sources_of_authors(self, roles: Roles, matched: bool) -> Iterator[Roles]:
        """Further roles by which authors may be known."""
        rid, uid = roles["rid"], roles["uid"]
        free = [column for column in self.table if column not in roles.values()]
        if matched or rid.rank_as_rid != UNNAMED or rid.repeats:
            named = [self.fixed["author"]] if "author" in self.fixed else []
            for author in named or authors_among(free, rid, uid)[:3]:
                posted = posted_among([c for c in free if c is not author], rid, roles["t"])
                yield {"author": author} | ({"posted": posted} if posted else {})
        if not matched and rid.repeats:
            places = [own.place for own in free]
            for place in kinds.columns_in(rid.sample, places, rid.place, roles["t"].place)[:1]:
                yield {"kind": self.table[place]}

    def _of_shares(self, roles: Roles, ranks: Ranks) -> Iterator[Fit]:
        rid, uid = roles["rid"], roles["uid"]
        if ranks.rid == UNNAMED and rid.distinct & uid.distinct:
            return  # a table of who reposted whom, which names no post
        trial = self._try(roles, True)
        if trial.faulty:  # a column that is called like a pid is none
            roles = roles | {"pid": uid}
            trial = self._try(roles, True)
        if trial.fits and trial.later:
            yield from self._fits_of(roles, trial, ranks)

    def _untried(self, roles: Roles, ranks: Ranks) -> Iterator[Fit]:
        if pid := self.pid_like(roles["rid"], roles["t"], roles["uid"]):
            trial = self._try(roles | {"pid": pid})
            if trial.is_readable and not trial.found and UNNAMED not in ranks:
                yield Fit(trial, rank=ranks)

    def _fits_of(self, roles: Roles, trial: Trial, ranks: Ranks) -> Iterator[Fit]:
        """One, or one more for each kind where a column gives the reposts several."""
        # Of a post's user and its reposter, the first tends to be called after the post.
        swapped = roles["uid"].says(rf"{clues.EARLIER}|{clues.REPOSTED}(ed)?\b")
        recurs = len(roles["uid"].distinct) < len(roles["uid"].values)
        rank, ties = (*ranks, swapped), (-trial.found, trial.lasted)
        for place, value in enumerate(list(trial.kinds)[:3]):
            if value != kinds.WITH_TEXT and not {*",:|"} & set(value):
                picked = f"{paths.column_of(trial.kind_column)}:{value}"
                own = self._try(roles, trial.options.first_sharer, kind=picked)
                if own.fits:
                    note = "rows of other kinds are no reposts"
                    yield Fit(own, (*rank, place, *ties), note, recurs)
        if not (trial.logged or recurs) and ranks.rid == ranks.uid == UNNAMED:
            return  # any three columns of a short table would pass
        note = f"every kind in {trial.kind_column!r} is a repost" if trial.kinds else ""
        yield Fit(trial, (*rank, len(trial.kinds), *ties), note, recurs)


def _by_rank(ranked: Ranked) -> list[Ranked]:
    groups = groupby(ranked, key=lambda pair: pair[0])
    return [list(group)[: MOST_OF_A_RANK * (3 if rank == UNNAMED else 1)] for rank, group in groups]
