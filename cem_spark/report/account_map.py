"""The shapes of the map: each account a disc, inside a bubble for its community."""

import colorsys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cem_spark.arrays import Array
from cem_spark.report.spreaders import seen
from cem_spark.report.tables import label, shown

WIDTH, HEIGHT, STRETCH = 1000, 680, 1.65
SMALLEST, GAP, MARGIN = 0.07, 0.045, 0.09  # in radii of the largest disc
SPOTS = 30_000
LABELS, FONT, NARROW_FONT = 36, 12, 26
GOLDEN = (3 - 5**0.5) / 2


class Circle(NamedTuple):
    centre: complex
    radius: float
    colour: str


class Line(NamedTuple):
    src: int  # positions among the accounts
    dst: int
    path: str  # in SVG's notation, from the follower to the followed
    colour: str
    kind: str
    first_used: int | None


class Label(NamedTuple):
    text: str
    kind: str  # its CSS classes
    x: int
    y: int
    font: int | None = None


class Map(NamedTuple):
    bubbles: dict[int, Circle]  # by community
    discs: list[Circle]  # by account
    cores: list[Circle]  # the part of each disc that was seen
    lines: list[Line]
    line_opacity: float
    labels: list[Label]


def colour(community: int) -> str:
    """Neighbouring numbers get hues far apart."""
    hue, light = (0.58 + GOLDEN * (community - 1)) % 1, (0.62, 0.7, 0.54)[(community - 1) // 5 % 3]
    return "#" + bytes(int(255 * v) for v in colorsys.hls_to_rgb(hue, light, 0.6)).hex()


def pack(radii: Array, stretch: float = 1.0, pull: Array | None = None) -> Array:
    """Centres as complex numbers: each circle in turn takes the free spot nearest the middle.

    `pull` draws a circle towards the earlier ones that it is linked to.
    """
    steps, reach = np.arange(SPOTS), 2.5 * np.sqrt((radii**2).sum())
    even = reach * np.sqrt(steps / SPOTS) * np.exp(2j * np.pi * GOLDEN * steps)
    spots = even.real * stretch + 1j * even.imag
    room, centres = np.full(SPOTS, np.inf), np.zeros(len(radii), complex)
    for i, radius in enumerate(radii):
        cost = np.abs(even)
        if pull is not None and pull[i, :i].any():
            cost = cost + 0.3 * np.abs(spots - np.average(centres[:i], weights=pull[i, :i]))
        centres[i] = spots[np.argmin(cost + 1e6 * np.maximum(radius - room, 0))]
        room = np.minimum(room, np.abs(spots - centres[i]) - radius)
    return centres


def layout(
    caused: Array, community: Array, links: Array
) -> tuple[Array, Array, dict[int, tuple[complex, float]]]:
    """The discs' centres and radii, and each community's bubble, in the picture's units."""
    radii = np.maximum(np.sqrt(caused / max(caused.max(), 1)), SMALLEST)
    names, group = np.unique(community, return_inverse=True)
    centres, sizes = np.zeros(len(radii), complex), np.zeros(len(names))
    for k in range(len(names)):
        own, r = pack(radii[group == k] + GAP), radii[group == k]
        centres[group == k] = own = own - _box(own, r).mean()
        sizes[k] = (np.abs(own) + r).max() + MARGIN
    pull = np.zeros((len(names), len(names)))
    np.add.at(pull, tuple(group[links].T), 1)
    order, middles = np.argsort(-sizes, kind="stable"), np.zeros(len(names), complex)
    middles[order] = pack(sizes[order] + GAP, STRETCH, (pull + pull.T)[order][:, order])

    low, high = _box(middles, sizes + MARGIN)
    scale = min(WIDTH / (high - low).real, HEIGHT / (high - low).imag, 110)
    middles = (middles - (low + high) / 2) * scale + complex(WIDTH, HEIGHT) / 2
    bubbles = {int(n): (m, s * scale) for n, m, s in zip(names, middles, sizes, strict=True)}
    return middles[group] + centres * scale, radii * scale, bubbles


def _box(centres: Array, radii: Array) -> Array:
    low, high = centres - radii * (1 + 1j), centres + radii * (1 + 1j)
    return np.array(
        [complex(low.real.min(), low.imag.min()), complex(high.real.max(), high.imag.max())]
    )


def _labels(names: list[str], centres: Array, font: int, kind: str) -> Iterator[Label]:
    """The most influential first, where there is room."""
    taken: list[tuple[complex, float]] = []
    for name, centre in zip(names[:LABELS], centres, strict=False):
        text = label(name, 16)
        half = sum(0.32 if ord(c) < 0x2E80 else 0.5 for c in text) * font + 3
        at = complex(np.clip(centre.real, half, WIDTH - half), centre.imag)
        if all(abs((at - c).real) > half + h or abs((at - c).imag) > 1.3 * font for c, h in taken):
            taken.append((at, half))
            yield Label(text, kind, round(at.real), round(at.imag + font / 3), font)


def _curve(a: complex, b: complex) -> str:
    """An arc in two halves, so that it has a middle for its arrow."""
    bend = (a + b) / 2 + 0.15j * (b - a)
    points = a, (a + bend) / 2, (a + 2 * bend + b) / 4, b
    return "M{}Q{} {}T{}".format(*(f"{p.real:.1f},{p.imag:.1f}" for p in points))


def draw(accounts: list[dict[str, Any]], links: list[list[Any]]) -> Map:
    """`accounts` come the most influential first.

    A link has the positions of its src and dst, its kind and its first use.
    """
    caused = np.array([account["expected_caused"] for account in accounts])
    community = np.array([account["community"] for account in accounts])
    share_seen = np.array(list(map(seen, accounts))) / np.maximum(caused, 1)
    ends = np.array([link[:2] for link in links], int).reshape(-1, 2)
    centres, radii, bubbles = layout(caused, community, ends)
    colours, names = list(map(colour, community)), list(map(shown, accounts))
    lines = [
        Line(src, dst, _curve(centres[dst], centres[src]), colours[src], kind, first_used)
        for src, dst, kind, first_used in links
    ]
    tags = [
        Label(f"community {n}", "wide tag", round(at.real), round(max(at.imag - radius + 6, FONT)))
        for n, (at, radius) in bubbles.items()
        if radius > 3 * FONT
    ]
    return Map(
        bubbles={number: Circle(*bubble, colour(number)) for number, bubble in bubbles.items()},
        discs=list(map(Circle, centres, radii, colours)),
        cores=list(map(Circle, centres, radii * np.sqrt(share_seen), colours)),
        lines=lines,
        line_opacity=min(0.5, 7 / (len(links) + 1) ** 0.5),
        labels=[
            *tags,
            *_labels(names, centres, FONT, "wide"),
            *_labels(names[:8], centres, NARROW_FONT, "narrow"),
        ],
    )
