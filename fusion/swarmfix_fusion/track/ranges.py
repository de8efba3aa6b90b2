"""The tracker's measurements: the points of slices, as one flat list."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.geometry.graph import pair_index

_COLUMNS = ("a", "b", "time", "metres", "precision", "noise")


@dataclass(frozen=True)
class Ranges:
    """P ranges with independent noise. All arrays are (P,)."""

    a: Ints
    """The lower of the two ends' places in the roster."""
    b: Ints
    time: Floats
    metres: Floats
    precision: Floats
    """The link's noise over this range's: the root of the number of samples that it stands for."""
    noise: Floats
    """The link's noise as its agent gave it, or 0 where that is unknown."""

    @classmethod
    def of(cls, slices: LinkFits, time: float) -> Self:
        """The points of slices whose times count from `time`."""
        real = (slices.weights > 0) & (slices.node_a != slices.node_b)[:, None]
        rows = np.nonzero(real)[0]
        a, b, noise = slices.node_a[rows], slices.node_b[rows], slices.noise[rows]
        precision = slices.weights[real] * np.where(noise > 0, noise, 1.0)
        times = time + slices.times[real]
        return cls(np.minimum(a, b), np.maximum(a, b), times, slices.values[real], precision, noise)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the ranges of `parts`."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.of(LinkFits.empty(), 0.0)
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS))

    def __len__(self) -> int:
        return len(self.a)

    @cached_property
    def pair(self) -> Ints:
        """Each range's link."""
        return pair_index(self.a, self.b)

    def select(self, rows: Bools | Ints) -> Self:
        """Some of the ranges."""
        if rows.dtype == bool and rows.all():
            return self
        return type(self)(*(getattr(self, name)[rows] for name in _COLUMNS))

    def by_link(self) -> Self:
        """The same ranges, with those of each link together."""
        ordered = (self.pair[1:] >= self.pair[:-1]).all()
        return self if ordered else self.select(np.argsort(self.pair, kind="stable"))

    def renumbered(self, places: Ints) -> Self:
        """For a roster in which each node has moved to `places`, or has left if that is -1."""
        a, b = places[self.a], places[self.b]
        moved = replace(self, a=np.minimum(a, b), b=np.maximum(a, b))
        return moved.select(moved.a >= 0)
