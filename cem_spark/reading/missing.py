"""How exports spell a value that is not there."""

import pyarrow as pa
import pyarrow.compute as pc

# Where an empty cell is usual, as in `rid`. A user may really be called one of the WORDS.
WORDS = ("null", "NULL", "Null", "None", "NA", "N/A", "n/a", "NaN", "nan")
SIGNS = ("", "#N/A", "<NA>", "\\N")
# A spreadsheet could not compute the cell, so whether it has a value is unknown too.
ERRORS = (
    "#NAME?",
    "#REF!",
    "#VALUE!",
    "#DIV/0!",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
    "#CALC!",
    "#ERROR!",
)
GONE = ("[deleted]", "[removed]")  # Reddit's words for every account that is no more
UNCALCULATED = "#UNCALCULATED"  # what we read for a formula that has no saved result

NO_ORIGINAL = pa.array([*WORDS, *SIGNS, "-1", "−1"])
NO_ID = pa.array([*NO_ORIGINAL.to_pylist(), *ERRORS, *GONE])
NO_USER = pa.array([*SIGNS, *ERRORS, *GONE])


def null_for(spellings: pa.Array, texts: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(texts, spellings), None, texts)
