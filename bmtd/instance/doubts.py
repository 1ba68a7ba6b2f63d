"""What is valid in an instance but is probably not meant: settings without effect, and odd travel times."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.io.formats.plausibility import no_route_mark
from bmtd.io.tables.names import quoted

_OTHER_UNIT = 20  # how far travel times are from distance / speed before their unit is doubted
_MONEY = (
    "hub",
    "direct_link",
    "hub_link",
    "spoke",
    "sorting",
    "transport",
    "late_parcel",
    "opening",
    "closing",
)


def idle_settings(settings: Settings) -> Iterator[str]:
    """Say which settings are given, but cannot change any score."""
    design, costs, risk, weights = settings.design, settings.costs, settings.risk, settings.weights
    money = [f"costs.{key}" for key in _MONEY]
    factors = [f"costs.{key}" for key in ("collection", "transfer", "distribution")]
    sorts = _is_set(design.capacity_levels) or bool(settings.require.capacity)
    sorting = ["costs.capacity", "times.congestion", "risk.hold_limit"]
    for keys, is_there, need in (
        (sorting, sorts, "design.capacity_levels"),
        (["costs.emission_price", "weights.emission"], costs.emission_rate, "costs.emission_rate"),
        (["weights.late"], risk.service_target is not None, "risk.service_target"),
        (["weights.hold"], risk.hold_limit is not None, "risk.hold_limit"),
        (["costs.hub_link", "costs.transfer"], design.max_hubs != 1, "design.max_hubs above 1"),
        (factors, costs.transport or costs.emission_rate, "costs.transport or costs.emission_rate"),
        (money, weights.cost or risk.max_cost is not None, "weights.cost or risk.max_cost"),
    ):
        idle = [key for key in keys if not is_there and _is_given(settings, *key.split("."))]
        if idle:
            yield f"{' and '.join(idle)} {'has' if len(idle) == 1 else 'have'} no effect without {need}."


def travel_doubts(travel: Floats, network: Network, speed: float | None) -> Iterator[str]:
    """Say where travel times hold a mark for "no route" or, given a speed, seem to be in another unit."""
    if mark := no_route_mark(travel):
        origin, destination = (quoted(network.nodes[i]) for i in np.argwhere(travel == mark)[0, 1:])
        yield (
            f'A travel time from {origin} to {destination} is {mark:.12g}, which looks like a mark for "no '
            'route".'
        )
    known = np.isfinite(travel) & (network.distances > 0)
    if speed and known.any():
        ratio = (
            float(np.median(travel[known] / np.broadcast_to(network.distances, travel.shape)[known])) * speed
        )
        if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
            yield (
                f"Travel times are typically {ratio:,.3g} times distance / times.speed. If they are not in "
                'hours, name their unit in [tables.columns], as in "Trip time" = "hours (min)". Else '
                "correct the speed."
            )


def _is_given(settings: Settings, section: str, key: str) -> bool:
    """Tell whether the instance sets a key to something other than 0 or its default."""
    part = getattr(settings, section)
    is_default = getattr(part, key) == type(part).model_fields[key].default
    return section in settings.model_fields_set and not is_default and _is_set(getattr(part, key))


def _is_set(value: object) -> bool:
    return any(map(_is_set, value.values())) if isinstance(value, dict) else bool(value)
