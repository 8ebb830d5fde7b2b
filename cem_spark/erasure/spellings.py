"""The ways in which people and programs spell one user."""

import pyarrow as pa
import pyarrow.compute as pc

from cem_spark.arrays import whole

_PROFILE_PAGES = r"twitter\.com|x\.com|t\.me|bsky\.app/profile|weibo\.com/u|reddit\.com/u(?:ser)?"
# In order, each pattern with what takes its place.
_FOLDS = (
    (r"\p{Cf}", ""),  # invisible marks, which come along with copied text
    (r"""^[\s'"‘“=<@]+([^\s'"‘“=<@])""", r"\1"),
    (r"""([^\s'"’”>/])[\s'"’”>/]+$""", r"\1"),
    (rf"^(?:https?://)?(?:www\.|mobile\.)?(?:{_PROFILE_PAGES})/@?([^/?]+)(?:\?.*)?$", r"\1"),
    (r"^(?:at://|/?u/)([^/]+)$", r"\1"),  # Bluesky and Reddit
    (r"^https?://([^/]+)/(?:@|users/)([^/@]+)$", r"\2@\1"),  # Mastodon
    (r"^x(\d{6,})$", r"\1"),  # rtweet
    (r"^(-?)0*(\d+)(?:[.,]0+)?$", r"\1\2"),  # spreadsheets and pandas
)


def folded(uids: pa.Array | pa.ChunkedArray) -> pa.Array:
    """For each id, a text that all spellings of that user share."""
    encoded = pc.dictionary_encode(whole(uids).cast(pa.string()))
    texts = pc.utf8_lower(pc.utf8_normalize(encoded.dictionary, "NFKC"))
    for pattern, replacement in _FOLDS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts.take(encoded.indices)
