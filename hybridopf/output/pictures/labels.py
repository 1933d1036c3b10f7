"""Finds room on a diagram for symbols and labels. Places are complex, and in points."""

import numpy as np
from matplotlib.axes import Axes

from hybridopf.arrays import Complexes, Floats
from hybridopf.output.pictures.canvas import text_width

COMPASS = np.exp(2j * np.pi * np.arange(24) / 24)
_BACKING = {"fc": "white", "ec": "none", "pad": 0.3, "alpha": 0.85}  # of a label on a line


class Board:
    """What is drawn so far: boxes that nothing may cover, and lines that little should."""

    def __init__(self, axes: Axes, font_size: float) -> None:
        self.axes, self.font_size = axes, font_size
        self._centres = self._halves = self._ink = np.empty(0, complex)

    def add_line(self, start: complex, end: complex) -> None:
        self._ink = np.r_[self._ink, np.linspace(start, end, int(abs(end - start) / 2) + 2)]

    def add_box(self, centre: complex, half: complex) -> None:
        self._centres, self._halves = np.r_[self._centres, centre], np.r_[self._halves, half]

    def claim(self, choices: Complexes, half: complex, penalty: Floats) -> complex:
        """Take the best of these centres for a box of this half size."""
        centre = complex(choices[np.argmin(self._cost(choices, half) + penalty)])
        self.add_box(centre, half)
        return centre

    def label(
        self, text: str, anchors: Complexes, clear: float, colour: str, gid: str, away: complex = 0
    ) -> None:
        """Write text about `clear` from one of the anchors, and further off if that is full.

        Other things equal, it goes in the direction `away`.
        """
        lines, size = text.split("\n"), self.font_size
        half = complex(max(text_width(t, size) for t in lines) / 2 + 1, 0.62 * size * len(lines))
        # How far a box's centre is from a point that it touches, in each direction.
        touching = 1 / np.maximum(abs(COMPASS.real) / half.real, abs(COMPASS.imag) / half.imag)
        for further in ([0, 3, 7], [12, 18, 26, 36], [48, 64, 82, 104]):
            extra = np.array(further)[:, None, None]
            choices = anchors[:, None] + COMPASS * (touching + clear + extra)
            penalty = extra + 0.4 * np.arange(len(anchors))[:, None] + 0.02 * touching
            penalty = penalty + 2 * abs(COMPASS - np.sign(away))
            cost = self._cost(choices.ravel(), half) + penalty.ravel()
            if cost.min() < 1e3:
                break
        ring, anchor, way = np.unravel_index(cost.argmin(), choices.shape)
        centre = choices[ring, anchor, way]
        self.add_box(centre, half)
        if further[0]:
            leader = np.array([anchors[anchor], centre - COMPASS[way] * touching[way]])
            self.axes.plot(leader.real, leader.imag, color=colour, lw=0.4, zorder=1)
        backing = _BACKING if _inside(self._ink - centre, half).any() else None
        font = {"size": size, "color": colour, "ha": "center", "va": "center"}
        self.axes.text(centre.real, centre.imag, text, font, bbox=backing, gid=gid)

    def crowding(self, choices: Complexes, reach: float) -> Floats:
        """About how many lines pass within `reach` of each choice."""
        ink = self._ink[abs(self._ink - choices[0]) < abs(choices - choices[0]).max() + reach]
        return np.maximum(1 - abs(choices[:, None] - ink) / reach, 0).sum(axis=1)

    def corners(self) -> Complexes:
        return np.r_[self._centres - self._halves, self._centres + self._halves]

    def _cost(self, choices: Complexes, half: complex) -> Floats:
        reach = abs(choices - choices[0]).max() + abs(half) + 2
        ink = self._ink[abs(self._ink - choices[0]) < reach]
        near = abs(self._centres - choices[0]) < reach + abs(self._halves)
        covered = _inside(choices[:, None] - self._centres[near], half + self._halves[near])
        crossed = _inside(choices[:, None] - ink, half + (1.5 + 1.5j))
        return 1e3 * covered.sum(axis=1) + 4.0 * crossed.sum(axis=1)


def _inside(offset: Complexes, half: Complexes | complex) -> np.ndarray:
    return (abs(offset.real) < half.real) & (abs(offset.imag) < half.imag)
