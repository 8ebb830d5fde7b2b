"""Which roles a column's values allow, and how much its name speaks for each."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from cem_spark.errors import InputError
from cem_spark.reading import kinds, times
from cem_spark.reading.sample import Sample, is_id, is_recent, mostly, time_of
from cem_spark.reading.times import TimeReader

# Each matches a name's words, in lower case and joined by spaces.
USER = (
    r"user|author|account|channel|sender|actor|owner|node|pubkey|poster|tweeter|sharer|creator"
    r"|screen ?name|handle|\b(who|by|from|uid|did|acct|fid)\b|用户"
)
TIME = r"time|date|\b(created|when|posted|published|indexed|t|ts|at|epoch)\b|时间|日期"
REPOSTED = rf"({kinds.REPOST_WORDS}|fwd|\brt\b|转发)"
EARLIER = r"parent|orig|source|\bsrc\b|root|target|subject|\bref|\brid\b|源"
THING = (
    r"object|item|url|uri|link|hashtag|cascade|post|tweet|status|news|story|content|meme|topic"
    r"|what|video|message|article|\bpid\b|\bmid\b"
)
NO_REPOST = r"repl|quot|conversation|thread|comment|mention|\blike|favou?rite"
NO_ID = (
    r"\b(count|counts|num|n|is|has|type|kind|lang|language|text|score|size|width|height|version"
    r"|followers|following|friends|(re)?(tweet|post|share)s|likes|views|sig|color)\b"
)
COLLECTED = r"scrap|crawl|collect|fetch|retriev|download|updat|edit|modif|zone|expir"
WRAPPERS = r"( (data|value|values|oid|number|long|string|[a-z]))+$"  # as in userId.$oid
CONTAINERS = r"^((node|_source|data|attributes|payload)\.)+"
# A column's rank for a role is 0 if its name plainly says so, and 1 or 2 if it hints at it.
UNNAMED = 3  # its name says nothing
THING_RANK = 2  # as a rid, it is called after a post or another thing, and not after a repost


@dataclass(eq=False)
class Column:
    sample: Sample
    place: int
    by_names: bool = True  # else its name counts only if it speaks of replies or the like

    @cached_property
    def name(self) -> str:
        """As --columns takes it: by position, if the flag could not carry the name."""
        name, header = self.sample.header[self.place], self.sample.header
        usable = name and name == name.strip() and "," not in name and header.count(name) == 1
        return name if usable and name.isprintable() else str(self.place + 1)

    @cached_property
    def words(self) -> str:
        """Of its name. An array of rows may be called anything, so its own name is left out."""
        name = self.sample.header[self.place].rpartition("[].")[2].partition("#")[0]
        name = re.sub(CONTAINERS, "", name)
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\x00-\x7f]+", name)).lower()
        return re.sub(WRAPPERS, "", words) if self.by_names or re.search(NO_REPOST, words) else ""

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.words))

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.place] for row in self.sample.rows]

    @cached_property
    def values(self) -> list[str]:
        return list(filter(None, self.cells))

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.values)

    @cached_property
    def links(self) -> list[int]:
        """The rows that would be reposts, if it were the rid."""
        return [row for row, cell in enumerate(self.cells) if cell not in ("", "0")]

    @cached_property
    def is_part(self) -> bool:
        return bool(re.search(r"#\d+$", self.name))

    @cached_property
    def ends_uri(self) -> bool:
        """The last part of a post's URI is the post's own."""
        name, _, number = self.name.rpartition("#")
        return self.is_part and f"{name}#{int(number) + 1}" not in self.sample.header

    @cached_property
    def names_retweeted_user(self) -> bool:
        """It is the name in texts that start with "RT @name"."""
        text = self.name.removesuffix("#2")
        if text == self.name or text not in self.sample.header:
            return False
        return any(v.startswith("RT @") for v in self.sample.values(self.sample.header.index(text)))

    @cached_property
    def is_recent(self) -> bool:
        return mostly(self.values[:40], is_recent)

    @cached_property
    def is_row_number(self) -> bool:
        values = self.values
        if len(values) < 3 or not all(re.fullmatch(r"[0-9]{1,9}", value) for value in values):
            return False
        return [int(value) - int(values[0]) for value in values] == list(range(len(values)))

    @cached_property
    def is_dense(self) -> bool:
        """Whether it holds most of the whole numbers up to its largest."""
        small = [int(value) for value in self.distinct if re.fullmatch(r"[0-9]{1,9}", value)]
        return len(small) == len(self.distinct) and max(small, default=0) < 2 * len(small)

    @cached_property
    def may_be_id(self) -> bool:
        is_date = self.is_recent and (self.says(TIME) or not self.values[0].isdecimal())
        is_flag = {value.lower() for value in self.distinct} <= {"true", "false", "t", "f"}
        is_counted = self.says(NO_ID) and not self.is_part
        return not (is_date or is_flag or is_counted) and mostly(self.values, _is_one_word)

    @cached_property
    def may_be_pid(self) -> bool:
        """Some collectors write a post on several rows."""
        is_unique = 2 * len(self.distinct) > len(self.values)
        return self.may_be_id and is_unique and (self.is_part or not self.names_user)

    @cached_property
    def names_user(self) -> bool:
        """And not a post, as `from_post_id` does."""
        return self.says(USER) and not self.says(r"\b(post|tweet|status|message)( id)?$")

    @cached_property
    def shapes(self) -> set[tuple[str, int]]:
        """The ids of one platform are spelled alike."""
        return {
            ("9" if value.isdecimal() else re.sub(r"\w+", "a", value), len(value) // 4)
            for value in self.values[:500]
            if is_id(value)
        }

    @cached_property
    def is_long(self) -> bool:
        """Whether its values could not match another column's by chance."""
        return mostly([self.cells[row] for row in self.links], lambda value: len(value) > 3)

    @cached_property
    def nanoseconds(self) -> list[int | None]:
        """Of each row, as the whole column is spelled."""
        reader, seen = TimeReader(), dict[str, str]()
        try:
            found = {value: reader.parse(value, "", seen) for value in self.distinct}
            if (final := times.for_whole_column(reader, seen, "")) != reader:
                found = {value: final.parse(value, "", {}) for value in self.distinct}
        except InputError:  # the run will ask for a flag, which does not change the role
            found = {value: time_of(value) for value in self.distinct}
        return [found.get(cell) for cell in self.cells]

    @cached_property
    def rank_as_time(self) -> int | None:
        """Lower is likelier, here and below. None rules it out."""
        if not mostly(self.values[:40], lambda value: time_of(value) is not None):
            return None
        if self.says(f"{COLLECTED}|{NO_ID}") or (self.says(TIME) and self._is_of_account):
            return None
        if re.search(r"\.\d+\.\D", self.name):  # then the array's items are the rows
            return None
        if self.says(TIME):
            return 0 if self.is_recent else 1
        if self.says(rf"id$|{USER}") or self.is_row_number or self.is_part:
            return None
        return 2 if self.is_recent else UNNAMED

    @property
    def _is_of_account(self) -> bool:
        return self.says(r"user|author|account|profile|\bby\b")

    @cached_property
    def rank_as_user(self) -> int | None:
        if not self.may_be_id or self.says(NO_REPOST) or self.names_retweeted_user:
            return None
        if self.is_part and self.ends_uri and not self.names_user:
            return None
        if self.names_user and not self.is_part:
            if self.says(r"(id|id str|pubkey)$"):
                return 0
            if self.says(rf"({USER}|user ?name)$"):
                return 1
            return 2 if self.says(r"(name|url|uri|address)$") else UNNAMED
        if self.says(rf"({THING})( id)?$") and not self.is_part:
            return None
        if self.is_row_number and not self.says("id$") and len(self.sample.header) > 3:
            return None
        return UNNAMED

    @cached_property
    def rank_as_rid(self) -> int | None:
        if self.says(NO_REPOST) and not self.says(REPOSTED):
            return None
        if self.names_user or self.names_retweeted_user or (self.values and not self.may_be_id):
            return None
        if self.is_part and not mostly(self.values, is_id):
            return None
        if not self.values and self.says(f"{NO_ID}|{TIME}"):
            return None
        hints = (REPOSTED, EARLIER, THING)
        return next((rank for rank, hint in enumerate(hints) if self.says(hint)), UNNAMED)

    def is_fixed_by(self, rid: "Column") -> bool:
        """Whether it has a value in most rows with a rid, and the same in those of one rid."""
        if len(self.distinct) > 1.02 * len(rid.distinct) + len(self.cells) - len(rid.links):
            return False  # which spares most columns the sets below
        pairs = {(rid.cells[row], self.cells[row]) for row in rid.links if self.cells[row]}
        filled = sum(bool(self.cells[row]) for row in rid.links)
        return 2 * filled > len(rid.links) and len(pairs) <= 1.02 * len({rid for rid, _ in pairs})

    @cached_property
    def repeats(self) -> bool:
        return max(Counter(self.cells[row] for row in self.links).values(), default=0) > 1


def _is_one_word(text: str) -> bool:
    return len(text) < 2000 and not re.search(r"\s|^[\[{]", text)
