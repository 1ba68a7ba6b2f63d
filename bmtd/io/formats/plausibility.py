"""What distances are like, to tell them from other numbers and to point out the ones that look wrong."""

import re
from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.core.network import Network
from bmtd.io.formats.geometry import measure
from bmtd.io.tables.names import quoted

LIKE_DISTANCES = 0.05  # the highest `misfit` of real distances, with room to spare: roads stay below 0.02
UNLIKE_DISTANCES = 0.15
_JUDGED = 120  # nodes; more would only take longer
_DEGREE = 111.2  # km
_FAR, _OUTLYING = 500, 10  # km, and times the reach of the others, from which a position is doubted
_DETOUR = 20  # how many times longer than another way a distance is before it is doubted
# The digits of 99999, 1000000 and the largest integers of 16, 32 and 64 bits, also after a change of unit.
_MARK = re.compile(r"9{3,}|1|32767|65535|2147483\d*|2147484|4294967\d*|9223372\d*|1844674\d*")


def misfit(matrix: Floats) -> float:
    """Return how far a matrix is from distances, which have a zero diagonal and are symmetric and metric.

    It is the largest of three shares of its sum: its diagonal, its asymmetry, and what a stop saves.
    """
    part = np.minimum(np.abs(matrix[:_JUDGED, :_JUDGED]), 1e300 / _JUDGED**2)
    apart = part * ~np.eye(len(part), dtype=bool)
    if not (total := apart.sum()):
        return 1.0
    shortest = (apart[:, :, None] + apart).min(axis=1)
    shares = np.trace(part) * (len(part) - 1), np.abs(apart - apart.T).sum() / 2, (apart - shortest).sum()
    return float(min(max(shares), total) / total)


def no_route_mark(values: Floats) -> float | None:
    """Return the largest value if it is one that programs write for "no route", far above the others."""
    top = float(np.nanmax(values, initial=0.0))
    digits = f"{top:.11e}".partition("e")[0].replace(".", "").rstrip("0")
    if top < 999 or not (top >= 1e15 or _MARK.fullmatch(digits)):
        return None
    rest = values[(values < top) & (values > 0)]
    return top if rest.size and top > (_DETOUR if digits == "1" else 3) * rest.max() else None


def distance_doubts(network: Network) -> Iterator[str]:
    """Say which of a network's distances are valid but look like mistakes."""
    distances, flows = network.distances, network.flows

    def first(marked: Bools, link: str) -> str:
        origin, destination = (quoted(network.nodes[i]) for i in np.argwhere(marked)[0])
        return f"{origin} {link} {destination}" + f" (and {marked.sum() - 1:,} more)" * int(marked.sum() > 1)

    if mark := no_route_mark(distances):
        back = distances.T[distances == mark][0]
        way_back = f", and the way back is {back:g}" if back != mark else ""
        yield (
            f"The distance from {first(distances == mark, 'to')} is {mark:.12g}, which looks like a mark for "
            f'"no route"{way_back}. It is taken as a distance. Leave a cell empty to use the reverse '
            "direction."
        )
    elif (long := (distances > _DETOUR * distances.T) & (distances.T > 0)).any():
        yield (
            f"The distance from {first(long, 'to')} is {distances[long][0]:.12g}, but the way back is only "
            f"{distances.T[long][0]:g}."
        )
    elif 0 < _DETOUR * (detour := _detour_of_longest(distances)) < distances.max():
        yield (
            f"The distance from {first(distances == distances.max(), 'to')} is {distances.max():.12g}, "
            f"but only {detour:g} by way of another node."
        )
    if (together := np.triu((distances == 0) & (distances.T == 0), 1)).any():
        yield (
            f"The nodes {first(together, 'and')} are 0 apart in both directions, so transport there is free."
        )
    is_varied = flows is not None and len(np.unique(flows)) > 2  # equal flows are metric too
    if (
        flows is not None
        and is_varied
        and misfit(flows) <= LIKE_DISTANCES < UNLIKE_DISTANCES < misfit(distances)
    ):
        yield "Flows and distances look swapped: only the flows are symmetric and metric."


def position_doubts(network: Network) -> Iterator[str]:
    """Say which nodes lie at 0, 0 or far from the others, as after a swap of latitude and longitude."""
    if (points := network.coordinates) is None:
        return
    at_zero = (points[:, 0] == 0) & (points[:, 1] == 0)
    if len(placed := points[~at_zero]) < 2:
        return
    centre = np.median(placed, axis=0)

    def away(places: Floats) -> Floats:
        if not network.geographic:
            return np.linalg.norm(places - centre, axis=1)
        east = (places[:, 0] - centre[0] + 180) % 360 - 180
        return _DEGREE * np.hypot(east * np.cos(np.radians(centre[1])), places[:, 1] - centre[1])

    reach = float(np.quantile(away(placed), 0.75, method="lower"))  # of most of the network
    for node, point, far, is_zero in zip(network.nodes, points, away(points), at_zero, strict=True):
        is_far = far > 3 * reach and (far > _FAR if network.geographic else far > _OUTLYING * reach)
        if is_far and is_zero:
            yield f"The node {quoted(node)} lies at 0, 0, far from the others. Was its address not found?"
        elif is_far and network.geographic and len(placed) > 2:
            mended = away(np.array([point[::-1], point * (-1, 1), point * (1, -1)]))
            asked = ("Are lat and lon swapped?", "Has lon the wrong sign?", "Has lat the wrong sign?")
            is_slip = mended.min() < min(far / 3, max(3 * reach, _FAR))
            if is_slip or far > max(_OUTLYING * reach, 2 * _FAR):
                question = asked[mended.argmin()] if is_slip else "Is that so?"
                yield (
                    f"The node {quoted(node)}, at lat {point[1]:g} and lon {point[0]:g}, is about "
                    f"{round(far, -2):,.0f} km from the others. {question}"
                )
    if network.geographic and network.size > 3:
        apart = ~np.eye(network.size, dtype=bool) & (network.distances > 0) & ~at_zero & ~at_zero[:, None]
        lines = (measure(each, geographic=True)[apart] + 1e-9 for each in (points, points[:, ::-1]))
        given, swapped = (
            np.log(network.distances[apart] / each).std() if apart.any() else 0 for each in lines
        )
        if given > max(2 * swapped, 0.1):
            yield "The distances fit the nodes' positions far better with lat and lon swapped. Are they?"


def _detour_of_longest(distances: Floats) -> float:
    origin, destination = np.unravel_index(distances.argmax(), distances.shape)
    return float((distances[origin] + distances[:, destination]).min())
