"""Nesterov's momentum, as in FISTA, in the form that Mechlem et al. use with ordered subsets."""

import math

from msctbench.checks import Array


class Momentum:
    """Says where to take the next step from. Switched off, that is the last iterate."""

    def __init__(self, start: Array, enabled: bool = True) -> None:
        self.point, self._enabled = start, enabled
        self._v, self._t, self._s = start.copy(), 1.0, 0.0

    def advance(self, x: Array) -> None:
        """Move on, given the iterate x that a step from `point` reached."""
        if not self._enabled:
            self.point = x
            return
        self._v -= self._t * (self.point - x)
        self._t = (1 + math.sqrt(1 + 4 * self._t**2)) / 2
        self._s += self._t
        self.point = x + (self._t / self._s) * (self._v - x)
