"""A planner's what-if flags. They add to the instance's `[require]`, and win where they contradict it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from bmtd.core.errors import InputError

if TYPE_CHECKING:
    from bmtd.instance.inputs import Inputs

Open = Annotated[list[str] | None, typer.Option("--open", metavar="HUB", help="This hub must open.")]
Close = Annotated[list[str] | None, typer.Option("--close", metavar="HUB", help="This hub must stay closed.")]
Capacity = Annotated[
    list[str] | None,
    typer.Option("--capacity", metavar="HUB=LEVEL", help="This hub's parcels an hour, if it opens."),
]
Direct = Annotated[
    list[str] | None, typer.Option("--direct", metavar="FROM:TO", help="This pair must go direct.")
]
NoDirect = Annotated[
    list[str] | None, typer.Option("--no-direct", metavar="FROM:TO", help="This pair must not go direct.")
]


@dataclass(frozen=True)
class WhatIf:
    """The five flags as they were typed."""

    open: list[str] | None
    close: list[str] | None
    capacity: list[str] | None
    direct: list[str] | None
    no_direct: list[str] | None

    def __call__(self, inputs: "Inputs") -> "Inputs":
        """Return the inputs with these requirements."""
        from bmtd.io.tables.names import Names

        nodes, given = Names(inputs.network.nodes), inputs.settings.require

        def node(name: str, flag: str) -> str:
            if (index := nodes.find(name.strip())) < 0:
                raise InputError(f"{flag}: {nodes.unknown(name.strip())}")
            return nodes.names[index]

        def link(text: str, flag: str) -> tuple[str, str]:
            cuts = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == ":"]
            if not cuts:
                raise InputError(f"{flag} {text}: expected two nodes with a colon between them.")
            # A name may hold a colon of its own.
            ends = max(cuts, key=lambda ends: sum(nodes.find(name.strip()) >= 0 for name in ends))
            return node(ends[0], flag), node(ends[1], flag)

        opened = {node(name, "--open") for name in self.open or ()}
        closed = {node(name, "--close") for name in self.close or ()}
        direct = {link(text, "--direct") for text in self.direct or ()}
        indirect = {link(text, "--no-direct") for text in self.no_direct or ()}
        levels = {node(name, "--capacity"): level for name, level in map(_level, self.capacity or ())}
        if opened & closed:
            raise InputError(f'"{min(opened & closed)}" is given to both --open and --close.')
        if direct & indirect:
            raise InputError(
                f'"{":".join(min(direct & indirect))}" is given to both --direct and --no-direct.'
            )
        require = {
            "open_hubs": sorted({*given.open_hubs, *opened} - closed),
            "closed_hubs": sorted({*given.closed_hubs, *closed} - opened),
            "capacity": given.capacity | levels,
            "direct_links": sorted({*given.direct_links, *direct} - indirect),
            "no_direct_links": sorted({*given.no_direct_links, *indirect} - direct),
        }
        if not (opened or closed or direct or indirect or levels):
            return inputs
        return replace(inputs, settings=inputs.settings.changed(require=require))


def _level(text: str) -> tuple[str, float]:
    hub, _, number = text.rpartition("=")
    try:
        level = float(number)
    except ValueError:
        level = math.nan
    if not hub or not 0 < level < math.inf:
        raise InputError(f"--capacity {text}: expected HUB=LEVEL, with a level above 0.")
    return hub, level
