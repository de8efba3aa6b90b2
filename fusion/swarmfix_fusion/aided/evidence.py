"""What the residuals of many steps say of each supposed fault, and how alike the faults look.

Faults that look alike share their evidence. Once one of them is believed and taken into the state,
the others keep only the part that it cannot explain.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Evidence:
    """Of faults in an array (..., dim). Only C of their numbers have ever had an effect."""

    pulls: Floats
    """(..., dim) the residuals' sums along each number's signature."""
    numbers: Ints
    """(C,) their places in the flattened array, in order."""
    joint: Floats
    """(C, C) their information."""

    @classmethod
    def none(cls, *shape: int) -> Self:
        """Before any step."""
        return cls(np.zeros(shape), np.zeros(0, dtype=np.int64), np.zeros((0, 0)))

    @classmethod
    def of(cls, white: Floats, taken: Floats, residuals: Floats) -> Self:
        """Of one step, to whose whitened innovations the faults add `white` (M, ..., dim).

        Its solution takes up `taken` (k, ..., dim) of that, in numbers of unit variance.
        """
        numbers = np.flatnonzero(white.any(axis=0))
        seen, kept = (
            part.reshape(-1, np.prod(part.shape[1:]))[:, numbers] for part in (white, taken)
        )
        return cls(np.tensordot(residuals, white, 1), numbers, seen.T @ seen - kept.T @ kept)

    @cached_property
    def information(self) -> Floats:
        """(..., dim, dim) of each fault, if it is the only one."""
        slots = self._slots
        blocks: Floats = np.pad(self.joint, (0, 1))[slots[..., None], slots[..., None, :]]
        return blocks

    @cached_property
    def _slots(self) -> Ints:
        """(..., dim) each number's place in `joint`, or -1."""
        slots = np.full(self.pulls.size, -1)
        slots[self.numbers] = np.arange(len(self.numbers))
        return slots.reshape(self.pulls.shape)

    def plus(self, new: Self, kept: Floats) -> Self:
        """With a further step's, after each fault's has faded to the share `kept` (...,)."""
        numbers, shares = np.union1d(self.numbers, new.numbers), kept.ravel()
        shares = shares[self.numbers // self.pulls.shape[-1]]
        joint = np.zeros((len(numbers), len(numbers)))
        for part, faded in ((self, np.minimum.outer(shares, shares)), (new, 1.0)):
            places = np.searchsorted(numbers, part.numbers)
            joint[np.ix_(places, places)] += faded * part.joint
        return type(self)(kept[..., None] * self.pulls + new.pulls, numbers, joint)

    def given(self, fault: tuple[int, ...], prior: float = 0.0) -> tuple[Self, Floats]:
        """What is left once the state has taken this fault's estimate, with that prior information.

        Also returns how far each of the faults has moved that estimate (dim, ..., dim).
        """
        alike = np.pad(self.joint, ((0, 1), (0, 0)))[self._slots[fault]]
        information = self.information[fault] + prior * np.eye(len(alike))
        gains = np.linalg.pinv(information, rcond=1e-6, hermitian=True) @ alike
        echoes = np.zeros((len(gains), self.pulls.size))
        echoes[:, self.numbers] = gains
        echoes = echoes.reshape(-1, *self.pulls.shape)
        pulls = self.pulls - np.tensordot(self.pulls[fault], echoes, 1)
        return replace(self, pulls=pulls, joint=self.joint - alike.T @ gains), echoes

    def cleared(self, faults: Bools) -> Self:
        """With nothing against these faults (...,)."""
        return replace(self, pulls=self.pulls * ~faults[..., None])
