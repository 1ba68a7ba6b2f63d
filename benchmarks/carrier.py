"""Simulate the exports of the built-in instance `carrier`. The cities are real, and nothing else is.

python benchmarks/carrier.py [FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.io.formats.networks import measure

# Latitude, longitude, share of the traffic and today's hub.
DEPOTS = {
    "Paris": (48.857, 2.352, 5.0, "Orléans"),
    "Lyon": (45.764, 4.836, 2.4, "Lyon"),
    "Marseille": (43.296, 5.370, 2.1, "Lyon"),
    "Toulouse": (43.605, 1.444, 1.6, "Lyon"),
    "Lille": (50.629, 3.057, 1.6, "Orléans"),
    "Rennes": (48.117, -1.678, 0.9, "Orléans"),
    "Orléans": (47.903, 1.909, 0.6, "Orléans"),
    "Dijon": (47.322, 5.041, 0.5, "Lyon"),
}
RENTS = {"Orléans": 700_000, "Lyon": 1_100_000, "Dijon": 750_000}  # a year
DIRECT = [("Paris", "Lille"), ("Lille", "Paris")]
NEW_DEPOT, OPENING = "Rennes", "2026-02-02"
DAYS = pd.bdate_range("2025-07-01", "2026-10-30")
HOLIDAYS = pd.to_datetime(
    [
        "2025-07-14",
        "2025-08-15",
        "2025-11-11",
        "2025-12-25",
        "2026-01-01",
        "2026-04-06",
        "2026-05-01",
        "2026-07-14",
    ]
)
WEEKDAYS = np.array([1.15, 1.06, 1.0, 0.95, 0.84])
PARCELS, GROWTH = 16_000, 0.10  # a day at the start, and a year
NAMES = np.array(list(DEPOTS))


def consignments(km: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """A gravity model with growth, weekdays, a Christmas peak, whole-day shocks and overdispersion."""
    days = DAYS.difference(HOLIDAYS)
    sizes = np.array([size for _, _, size, _ in DEPOTS.values()])
    shares = np.outer(sizes, sizes) / (km + 150) ** 0.6 * (km > 0)
    years = (days - days[0]).days.to_numpy() / 365.25
    peak = 1 + 0.3 * np.exp(-(((days.day_of_year.to_numpy() - 345) / 12) ** 2))
    level = (1 + GROWTH) ** years * WEEKDAYS[days.day_of_week] * peak * random.lognormal(0, 0.05, len(days))
    means = PARCELS * level[:, None, None] * shares / shares.sum()
    is_new = NAMES == NEW_DEPOT
    means[days < OPENING] *= ~(is_new[:, None] | is_new)
    parcels = random.poisson(means * random.gamma(60, 1 / 60, means.shape))
    day, origin, destination = np.nonzero(parcels)
    return pd.DataFrame(
        {
            "Pickup date": days.strftime("%d/%m/%Y")[day],
            "Sending depot": NAMES[origin],
            "Receiving depot": NAMES[destination],
            "Pieces": parcels[day, origin, destination],
        }
    )


def trips(km: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """One run a night on each of today's lanes, all of them slower in bad weather."""
    spokes = [(depot, hub) for depot, (*_, hub) in DEPOTS.items() if depot != hub]
    lanes = [*spokes, *(lane[::-1] for lane in spokes), ("Orléans", "Lyon"), ("Lyon", "Orléans"), *DIRECT]
    rows = []
    for day in DAYS.difference(HOLIDAYS):
        weather = random.lognormal(0, 0.04) * (1.3 if random.random() < 0.03 else 1.0)
        for number, lane in enumerate(lanes):
            if NEW_DEPOT not in lane or day >= pd.Timestamp(OPENING):
                minutes = (15 + km.loc[lane] / 72 * 60) * weather * random.lognormal(0, 0.06)
                start = day + pd.Timedelta(hours=19, minutes=int(random.integers(90)))
                rows.append((f"{start:%d/%m/%Y %H:%M}", f"T{number + 101}", *lane, round(minutes)))
    return pd.DataFrame(rows, columns=["Departure", "Truck", "From", "To", "Driving time (min)"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "instances/carrier"
    )
    folder, random = parser.parse_args().folder, np.random.default_rng(1)
    folder.mkdir(parents=True, exist_ok=True)
    depots = pd.DataFrame(DEPOTS, index=["Latitude", "Longitude", "size", "Current hub"]).T.rename_axis(
        "Depot"
    )
    depots.drop(columns="size").to_excel(folder / "depots.xlsx")
    straight = measure(depots[["Longitude", "Latitude"]].to_numpy(dtype=float), geographic=True)
    km = pd.DataFrame((1.2 * straight).round().astype(int), NAMES, NAMES)
    km.to_csv(folder / "road_km.csv", sep=";", lineterminator="\n")
    for name, table in {
        "consignments.csv.gz": consignments(km.to_numpy(), random),
        "trips.csv.gz": trips(km, random),
        "rents.csv": pd.DataFrame(RENTS.items(), columns=["Hub", "Rent per year (EUR)"]),
        "direct_runs.csv": pd.DataFrame(DIRECT, columns=["From", "To"]),
    }.items():
        packing = {"method": "gzip", "mtime": 0} if name.endswith(".gz") else None
        table.to_csv(folder / name, sep=";", index=False, lineterminator="\n", compression=packing)


if __name__ == "__main__":
    main()
