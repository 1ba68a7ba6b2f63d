"""The same problem in other units."""

from dataclasses import replace


def in_other_units(problem, *, money=1, hours=1, parcels=1):
    """Return the problem with every amount of money, time and parcels multiplied by its factor."""
    settings, world = problem.settings.model_dump(), problem.scenarios
    factors = {
        "costs": dict.fromkeys(("node", "hub", "direct_link", "hub_link", "spoke", "emission_price"), money)
        | {"opening": money, "closing": money, "late_parcel": money / parcels}
        | {"opening_once": money, "closing_once": money, "direct_sorting": money / parcels}
        | {"sorting": money / parcels, "transport": money / parcels, "emission_rate": 1 / parcels}
        | {"capacity": money * hours / parcels},
        "design": {"capacity_levels": parcels / hours},
        "times": {"handling": hours, "congestion": hours ** (1 - settings["times"]["congestion_power"])},
        "risk": {"service_target": hours, "hold_limit": hours, "max_cvar": hours, "max_cost": money}
        | {"promise": hours},
        "scale": {"cost": money, "cvar": hours},
        "require": {"capacity": parcels / hours},
    }
    if settings["vehicles"]:
        factors["vehicles"] = {"capacity": parcels, "cost": money}
    changes = {
        section: {
            key: _scaled(getattr(getattr(problem.settings, section), key), factor)
            for key, factor in each.items()
        }
        for section, each in factors.items()
    }
    world = replace(world, demand=world.demand * parcels, travel=world.travel * hours)
    converted = replace(problem, scenarios=world, planning_demand=problem.planning_demand * parcels)
    return converted.changed(**changes)


def _scaled(value, factor):
    if isinstance(value, dict):
        return {key: _scaled(each, factor) for key, each in value.items()}
    return tuple(each * factor for each in value) if isinstance(value, tuple) else value and value * factor
