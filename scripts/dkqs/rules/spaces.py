"""Where the sites of a process are. A point's L is a length, and its space says how many sites that makes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass


class Space(ABC):
    """Two spaces are equal if their `repr` is, which is part of the name of a checkpoint."""

    name: str

    @abstractmethod
    def sites(self, L: int) -> int:
        """How many there are, by which N is divided to give rho."""


@dataclass(frozen=True)
class Ring(Space):
    """L sites in a row whose ends meet. A model may cut it open, or mix it, as its approximation."""

    name = "ring"

    def sites(self, L: int) -> int:
        return L


RING = Ring()
