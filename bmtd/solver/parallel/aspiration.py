"""How far a topology's tree is searched in one round. Nothing here affects whether a bound is valid."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class AspirationParams:
    first_step: float = 0.15  # of the gap
    growth: float = 3.0  # each round should take so many times as long as the last,
    overrun: float = 5.0  # and one that multiplies the tree's time by this is cut short,
    shrink: float = 0.4  # to this share of its step
    near: float = 1e-3  # below this gap a proof is worth more than a better bound


@dataclass
class Aspiration:
    """A round searches every node up to the same level.

    The first goes to the cutoff, which is the quickest way to a design and to a proof that is near. If that
    takes too long, the bound comes first, in steps that are sized by what the last one took.
    """

    params = AspirationParams()

    budget: float  # the tree's seconds at which the round is cut short
    due: float  # and the time at which it is, which leaves the solve half of what it had
    level: float = math.inf
    step: float = math.inf
    started: float = 0.0  # in the tree's seconds
    before: float = 0.0  # those of the last round that was finished

    def update(self, lowest: float, cutoff: float, seconds: float, deadline: float) -> float:
        """Return the round's cutoff, given the lowest bound that waits and the tree's seconds so far."""
        now, gap = time.monotonic(), cutoff - lowest
        if gap == math.inf or gap < self.params.near * max(1.0, abs(cutoff)):
            return cutoff
        if lowest >= self.level:
            taken = seconds - self.started
            growth, self.before = taken / max(self.before, 0.1 * self.started, 1e-9), taken
            self.step *= min(math.log(self.params.growth) / math.log(max(growth, 1.01)), 2.0)
        elif seconds > self.budget or now > self.due:
            self.step = (
                self.params.first_step * gap
                if self.step == math.inf
                else self.params.shrink * min(self.step, gap)
            )
        else:
            return min(self.level, cutoff)
        self.step = min(max(self.step, 0.03 * gap), gap)
        self.level = lowest + self.step if 1.2 * self.step < gap else math.inf
        self.started, self.budget = seconds, self.params.overrun * max(seconds, 1.0)
        self.due = now + max((deadline - now) / 2, 2.0)
        return min(self.level, cutoff)
