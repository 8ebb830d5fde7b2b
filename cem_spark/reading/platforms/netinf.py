"""SNAP's NetInf: one cascade a line."""

from collections.abc import Iterator

from cem_spark.reading.platforms.base import Post


def cascade(line: str, name: str) -> Iterator[Post]:
    """`node,time,node,time...` in any order; the earliest node stands for the author."""
    cells = [cell.strip() for cell in line.rpartition(";")[2].split(",")]
    if line.count(";") > 1:  # an older spelling: node,time;node,time
        cells = [cell.strip() for cell in line.rstrip(";").replace(";", ",").split(",")]
    hits = sorted(zip(cells[::2], cells[1::2], strict=True), key=lambda h: (float(h[1]), h[0]))
    for i, (node, t) in enumerate(hits):
        yield Post(f"{name}.{i}", t, node, f"{name}.0" if i else None)
