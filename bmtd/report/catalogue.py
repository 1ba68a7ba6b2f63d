"""Which figures a set of results has."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from bmtd.report.dossier import Dossier
from bmtd.report.figures import maps, scores, service, tradeoff

Painter = Callable[..., Axes]  # takes the keyword `ax`


def figures(dossier: Dossier) -> dict[str, Painter]:
    """Return, by name, each figure that has something to show."""
    found: dict[str, Painter] = {}
    if content := dossier.content:
        found["network"] = partial(maps.network, content.places, content.chosen)
        if content.today:
            found["today"] = partial(maps.network, content.places, content.today)
        if chosen := content.chosen:
            found["scores"] = partial(scores.scores, content)
            if len(content.compared) > 1:
                found["designs"] = partial(maps.designs, content)
            found["tradeoff"] = partial(tradeoff.tradeoff, content, dossier.joined_frontier)
            found["arrival"] = partial(service.arrival, content, chosen)
            found["probability_best"] = partial(scores.probability_best, content)
        if content.tail:
            found["tail"] = partial(service.tail, content)
        if any(hub.capacity for hub in content.hubs):
            found["hold"] = partial(service.hold, content)
        if content.hubs:
            found["utilisation"] = partial(service.utilisation, content)
        if any(point.score is not None for each in content.standings for point in each.trace):
            found["progress"] = partial(scores.progress, content.standings)
        found["demand"] = partial(maps.demand, content)
    return found
