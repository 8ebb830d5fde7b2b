"""The archive that X gives a user: of its many files, only the follow lists are of use."""

import re
from collections.abc import Callable, Iterator

from cem_spark.errors import InputError
from cem_spark.reading.platforms.base import Follow, ListFile, ListFormat, Record, page

NAME, START = "x-archive", "window.YTD."
_LIST = re.compile(r"(.*?)(?:/data)?/(following|follower)(?:-part\d+)?\.js")


def is_list(path: str) -> bool:
    return bool(_LIST.fullmatch(path))


def folder_of(path: str) -> str:
    found = _LIST.fullmatch(path)
    return found[1] if found else ""


def as_json(document: str) -> str:
    """Each file assigns an array to a variable of JavaScript."""
    return document.partition("=")[2] if document.lstrip().startswith(START) else document


def owner_of(path: str, heads: dict[str, Callable[[int], bytes]]) -> str:
    """By the account.js beside the list, else by its folder. `heads` reads a file by its path."""
    account = heads.get(f"{path.rpartition('/')[0]}/account.js")
    if account and (found := re.search(rb'"accountId"\s*:\s*"(\d+)"', account(4096))):
        return found[1].decode()
    if (folder := folder_of(path).rpartition("/")[2].rpartition("=")[2]).isdecimal():
        return folder
    name = path.rpartition("/")[2]
    raise InputError(
        f"{name} is one X user's follow list, and does not name that user. Give the archive's "
        f"folder, with its account.js, or a folder that is named by their id, as in 783214/{name}."
    )


def empty_list(file: ListFile) -> list[Follow]:
    return list(page(file.owner, [], "follower" in file.path.rpartition("/")[2]))


def _follows(record: Record, file: ListFile) -> Iterator[Follow]:
    ((side, account),) = record.items()
    return page(file.owner, [account["accountId"]], side == "follower")


def _recognises(record: Record) -> bool:
    account = record.get("following", record.get("follower"))
    return len(record) == 1 and isinstance(account, dict) and "accountId" in account


LIST_FORMATS = (ListFormat(NAME, _recognises, _follows),)
