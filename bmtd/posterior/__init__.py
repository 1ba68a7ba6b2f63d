"""From a history to predictive scenarios: three models behind one `fit`."""

from bmtd.posterior.base import Posterior
from bmtd.posterior.fitting import fit

__all__ = ["Posterior", "fit"]
