"""The seven topologies."""

from collections.abc import Sequence
from enum import StrEnum

from bmtd.core.errors import InputError


class Topology(StrEnum):
    """Fully connected, or hub-and-spoke with single, R or multiple allocation; D adds direct links.

    Members are in order of simplicity, which breaks ties.
    """

    FC = "FC"
    SAHS = "SAHS"
    RAHS = "RAHS"
    MAHS = "MAHS"
    DSAHS = "DSAHS"
    DRAHS = "DRAHS"
    DMAHS = "DMAHS"

    @classmethod
    def parse(cls, name: str) -> "Topology":
        """Return the topology of this name, in any letter case."""
        try:
            return cls(str(name).strip().upper())
        except ValueError:
            raise InputError(f'Unknown topology "{name}". Choose from {", ".join(cls)}.') from None

    @property
    def has_hubs(self) -> bool:
        return self is not Topology.FC

    @property
    def allows_direct(self) -> bool:
        return self is Topology.FC or self.startswith("D")

    def allocation_limit(self, max_allocations: int) -> int | None:
        """Return the most hubs that one node may use, or None where any number may."""
        if not self.has_hubs:
            return 0
        return {"S": 1, "R": max_allocations, "M": None}[self[-4]]

    def includes(self, other: "Topology") -> bool:
        """Tell whether every design of `other` also obeys this topology's rules."""
        if not (self.has_hubs and other.has_hubs):
            return self is other
        freer = "SRM".index(self[-4]) >= "SRM".index(other[-4])
        return freer and self.allows_direct >= other.allows_direct


def widest(topologies: Sequence[Topology]) -> tuple[Topology, ...]:
    """Return those that no other among them includes. Their bounds hold for the rest."""
    return tuple(t for t in topologies if not any(o is not t and o.includes(t) for o in topologies))
