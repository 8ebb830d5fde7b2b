"""Inputs as Spark lists them, which works on every file system and every kind of session."""

import re
from urllib.parse import unquote

from pyspark.errors import AnalysisException

from cem_spark.spark.storage import Readable, Self, escaped, file_reader, read_files, storage_errors

WILDCARD = re.compile(r"[*?\[{]")
DATA_ENDING = re.compile("csv|tsv|txt|jsonl?|ndjson|js|parquet|orc|xlsx|gz|bz2|zst|xz|zip", re.I)


def data_files(place: Self) -> list[Self]:
    """The files at this path, below it or matching it as a glob. Hidden ones are skipped."""
    top, found = place.uri, listed(place)
    if found is None and WILDCARD.search(top):
        top = top[: top.rfind("/", 0, WILDCARD.search(top).start()) + 1]  # type: ignore[union-attr]
        found = _matches(place, top)
    elif found == [] and _hidden(place.name) and not place.is_folder():
        return [place]  # named outright, so the reader must say why it is skipped
    below = {uri: uri.partition(path_of(top))[2] if path_of(top) else "" for uri in found or []}
    return [place.at(uri) for uri, rest in below.items() if not any(map(_hidden, rest.split("/")))]


def matching(folder: Self, pattern: str) -> list[Self]:
    """The files that match a glob within `folder`, and lie in no hidden folder there."""
    found = _matches(folder.at(escaped(folder.uri)) / pattern, folder.uri) or []
    depth = pattern.count("/") + 1
    return [folder.at(uri) for uri in found if not any(map(_hidden, uri.split("/")[-depth:]))]


def hides_data(place: Readable, files: list[Self]) -> bool:
    """Whether a name that starts with _ has kept data from `files`. Spark only shows it exists."""
    # Spark's and Hive's own folders are too many to list again, and hold no such file.
    saved = [file for file in files if "=" not in file.uri and not file.name.startswith("part-")]
    endings = {file.name.rpartition(".")[2] for file in saved}
    if not (endings := set(filter(DATA_ENDING.fullmatch, endings))):
        return False
    top, data = place.uri, "*.{" + ",".join(sorted(endings)) + "}"
    if WILDCARD.search(top) and not place.exists():
        folder, _, last = top.rpartition("/")
        patterns = [f"{folder}/_{last if '.' in last else data}"] * last.startswith("*")
    else:
        below = (file.uri.partition(path_of(top) + "/")[2] for file in saved)
        deepest = max((rest.count("/") for rest in below if rest), default=-1)
        top = escaped(top)
        patterns = [f"{top}/{'*/' * depth}_{data}" for depth in range(deepest + 1)]
        # A Mastodon list lies in a folder that is named after its owner.
        patterns += [f"{top}/{'*/' * depth}_*@*/{data}" for depth in range(deepest)]
    return any(_matches_hidden(place.at(pattern)) for pattern in patterns)


def _matches_hidden(glob: Readable) -> bool:
    try:
        return listed(glob, glob=True) is not None
    except Exception as error:
        if not _is_of_a_colon(error):
            raise
        return False


def _is_of_a_colon(error: Exception) -> bool:
    """Hadoop's globs take a name with a colon for a URI."""
    return "URISyntaxException" in f"{error} {error.__cause__}"


def listed(place: Readable, glob: bool = False) -> list[str] | None:
    """None if nothing is there. Of a streaming sink, Spark lists the committed files only."""
    with storage_errors(f"list {place}"):
        try:
            if glob:
                # Twice, since Spark takes a lone path for a streaming sink, and logs a stack trace.
                reader = file_reader(place.spark, False)
                frame = reader.text([place.uri] * 2, recursiveFileLookup=True)
            else:
                frame = read_files(place.spark, "text", [place.uri], recursiveFileLookup=True)
            files = frame.inputFiles()
        except AnalysisException as error:
            if "PATH_NOT_FOUND" not in str(error):
                raise
            return None
    return sorted(re.sub("^file:/+", "file:/", unquote(uri)) for uri in set(files))


def _matches(glob: Readable, top: str) -> list[str] | None:
    try:
        return listed(glob, glob=True)
    except Exception as error:
        if not _is_of_a_colon(error):
            raise
    pattern = re.compile(_as_regex(path_of(glob.uri)).rstrip("/") + "(/|$)")
    return [uri for uri in listed(glob.at(top)) or [] if pattern.match(path_of(uri))]


def _as_regex(glob: str) -> str:
    def piece(found: re.Match[str]) -> str:
        text = found[0]
        if text[0] == "[" and len(text) > 1:
            return re.sub(r"^\[!", "[^", text)
        if text[0] == "{" and len(text) > 1:
            return "(" + "|".join(map(_as_regex, text[1:-1].split(","))) + ")"
        return {"*": "[^/]*", "?": "[^/]"}.get(text) or re.escape(text[-1])

    return re.sub(r"\\.|\[[^]]+\]|\{[^}]*\}|.", piece, glob)


def path_of(uri: str) -> str:
    return re.sub("^[a-z][a-z0-9+.-]*:(//[^/]*)?(?=/)", "", uri)


def _hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
