"""The curve of hold time, for those who need no block."""

from bmtd.formulation.terms.congestion import hub_hold_time, tangent, utilisation_limit

__all__ = ["hub_hold_time", "tangent", "utilisation_limit"]
