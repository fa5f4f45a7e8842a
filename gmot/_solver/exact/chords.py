"""Generating the breakpoints between which the LP follows a penalty by its chords."""

from __future__ import annotations

import numpy as np

from gmot._solver.dual import Slots
from gmot._solver.exact.lp_start import ENDLESS, Guess, Units
from gmot._solver.exact.master_lp import Master
from gmot._solver.precision import ROUNDING


class Chords:
    def __init__(self, terms: Slots, master: Master, guess: Guess, units: Units) -> None:
        """Start with breakpoints at the guess, at the penalty's minimum, and far on each side."""
        self._terms, self._master = terms, master
        best = terms.target(np.zeros_like(guess.potentials), terms.smallest)
        best = np.asarray(np.where(abs(best) < ENDLESS, best, terms.smallest))
        self._farthest = 2 * np.maximum(abs(guess.marginals), abs(best)).clip(units.mass)
        for masses in (guess.marginals, best, self._farthest, -self._farthest):
            master.add_breakpoints(terms.penalised, terms.clip(masses))

    def improve(self, least_gain: float, units: Units) -> int:
        """Add a breakpoint wherever a penalty, at its potential, does better than its chords."""
        master, terms = self._master, self._terms
        potentials, marginals = master.solution.potentials, master.solution.marginals
        self._farthest = np.maximum(self._farthest, 4 * abs(marginals))
        best = terms.target(potentials, marginals)
        best = terms.clip(best.clip(-self._farthest, self._farthest))
        penalties = terms.penalties(best)
        gain = master.chord_duals() - (penalties + potentials * best)
        rounding = ROUNDING * (abs(penalties) + abs(potentials * best))
        enough = rounding + least_gain * np.maximum(abs(best), units.least_mass)
        return master.add_breakpoints(terms.penalised & (gain > enough), best)
