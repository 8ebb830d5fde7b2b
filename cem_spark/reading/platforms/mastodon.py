"""Mastodon: statuses, pages of accounts, and a user's export of their follows."""

import re
from collections.abc import Iterator
from urllib.parse import urlsplit

from cem_spark.errors import InputError
from cem_spark.reading.platforms.base import (
    PARTIAL,
    Collector,
    Follow,
    JsonFormat,
    ListFile,
    ListFormat,
    Post,
    Profile,
    Record,
    at,
    page,
    with_embedded,
)

EXPORT = Collector("mastodon-csv", {"src": "Account address"})
_ADDRESS = re.compile(r"@?(\w[\w.-]*)@((?:[a-z0-9-]+\.)+[a-z]{2,})", re.IGNORECASE)
PAGE_SIZE, PLEROMAS_PAGE_SIZE = 40, 20  # by default; a client can ask for twice as many
_OTHER_EXPORTS = {"muted", "mutes", "blocked", "blocks", "bookmarks", "lists", "requests"}
_AFTER_ADDRESS = re.compile(
    r"([._-](follow\w*|mute\w*|block\w*|page\w*|\d+|csv|json|jsonl|ndjson|gz|bz2|zst|xz|zip))+$"
)


def posts(record: Record) -> Iterator[Post | Profile]:
    def post(status: Record) -> Post:  # `id` is local to a server, `uri` is not
        return Post(
            status.get("uri"), status.get("created_at"), (status.get("account") or {}).get("url")
        )

    def profile(status: Record) -> Profile:
        keys = ("url", "followers_count", "following_count", "acct")
        return Profile(*(at(status, f"account.{key}") for key in keys))

    return with_embedded(record, "reblog", post, profile)


def _recognises(record: Record) -> bool:
    return "uri" in record and isinstance(record.get("account"), dict)


def owner_of(path: str) -> str | None:
    """Neither a page nor an export names its owner, so the file's name or its folder's must."""
    for name in reversed(path.split("/")[-2:]):
        if _ADDRESS.fullmatch(address := _AFTER_ADDRESS.sub("", name.rpartition("=")[2])):
            return address
    return None


def require_owner(path: str) -> str:
    if (owner := owner_of(path)) is None:
        name = path.rpartition("/")[2]
        raise InputError(
            f"{name} is one Mastodon user's follow list, and its owner, who is the follower, is "
            f"missing. Put it into a folder that is named after them, as in ann@example.org/{name}."
        )
    return owner


def account_url(address: str) -> str:
    """As statuses name their user. Anything but name@server stays as it is."""
    found = _ADDRESS.fullmatch(address)
    return f"https://{found[2].lower()}/@{found[1]}" if found else address


def _words(name: str) -> list[str]:
    """Of a file's or a folder's name, without an address that it starts with."""
    start = _AFTER_ADDRESS.sub("", name)
    rest = name.removeprefix(start) if _ADDRESS.fullmatch(start.rpartition("=")[2]) else name
    return re.findall("[a-z]+", rest.lower())


def is_of_followers(path: str) -> bool:
    """The file's name decides, else a folder just above it that is called nothing else."""
    *folders, file = map(_words, path.split("/")[-3:])
    named = [word for word in file if word in ("followers", "following")]
    named += [words[0] for words in folders[::-1] if words in (["followers"], ["following"])]
    return named[:1] == ["followers"]


def is_other_export(path: str, head: bytes) -> bool:
    """A user's mutes and blocks have the very form of their follows."""
    words = set(_words(path.rpartition("/")[2]))
    by_name = owner_of(path) and words & _OTHER_EXPORTS and "following" not in words
    return bool(by_name or re.match(rb"[^\n]*Account address[^\n]*Hide notifications", head))


def exported(followees: list[str], owner: str) -> Iterator[Follow]:
    return page(account_url(owner), list(map(account_url, followees)))


def empty_page(file: ListFile) -> list[Follow]:
    return list(_page_of([], file)) if owner_of(file.path) else []


def _page_of(members: list[str], file: ListFile, size: int = PAGE_SIZE) -> Iterator[Follow]:
    """A page's cursor is in an HTTP header, and a hidden list comes as an empty page."""
    owner = account_url(require_owner(file.path))
    number = re.search(r"(?<![a-z])page[._-]?(\d{1,4})(?!\d)[^/@]*$", file.path.lower())
    mark, *follows = page(owner, members, is_of_followers(file.path), page_size=size)
    return iter([mark._replace(page_number=int(number[1]) if number else 1), *follows])


def _follows(account: Record, file: ListFile) -> Iterator[Follow]:
    size = PLEROMAS_PAGE_SIZE if "pleroma" in account else PAGE_SIZE
    mark, follow = _page_of([account["url"]], file, size)
    yield from (mark, follow)
    if _is_from_another_server(account, require_owner(file.path)):
        yield mark._replace(mark=PARTIAL)


def _is_from_another_server(account: Record, owner: str) -> bool:
    """A server leaves its own domain out of `acct`, and knows only some of a remote list."""
    home, domain = owner.rpartition("@")[2].lower(), account["acct"].lower().partition("@")[2]
    if domain:
        return bool(domain == home)
    host = urlsplit(account["url"]).hostname or ""
    return not (f".{host}".endswith(f".{home}") or home.endswith(f".{host}"))


def _is_account(record: Record) -> bool:
    return {"acct", "url"} <= record.keys()


LIST_FORMATS = (ListFormat("mastodon", _is_account, _follows),)
FORMATS = (JsonFormat("mastodon", _recognises, posts),)
