"""The columns that our tables may have, and the other names they go by."""

from bmtd.io.tables.columns import Vocabulary

VOCABULARY = Vocabulary(
    # Within a row of this table an earlier name wins, so "city" is preferred to "id".
    other_names={
        "node": ("name", "city", "id"),
        "lat": ("latitude",),
        "lon": ("longitude", "lng", "long"),
        "x": (),
        "y": (),
        "region": (),
        "origin": ("from",),
        "destination": ("to", "dest"),
        "distance": (),
        "flow": ("parcels", "demand"),
        "scenario": ("day", "date"),
        "day": ("date", "scenario"),
        "parcels": ("demand",),
        "hours": (),
        "hub": ("node", "name", "city"),
        "reliability": (),
        "successes": (),
        "trials": (),
        "multiplier": (),
        "vehicle": ("vehicle type",),
        "leg": (),
        "cost": ("fixed hub cost",),
    },
    labels={"node", "hub", "origin", "destination", "scenario", "day", "region", "vehicle", "leg"},
    counts={"parcels", "flow", "successes", "trials"},
)
