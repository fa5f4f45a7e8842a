"""Faulty plug-ins. The entry points also name a module, gmot_absent, that does not exist."""

from gmot.extension import Backend
from gmot_numpy import ArrayEngine

not_a_plugin = 3


class CrashingBackend(Backend):
    def __init__(self):
        raise OSError("no driver")

    def engine(self, plan):
        raise NotImplementedError


class DearEngine(ArrayEngine):
    """Converges as usual, but to the answer for costs that are 1% too large."""

    def sweep(self, potentials, epsilon, fit, **options):
        return super().sweep(potentials / 1.01, epsilon / 1.01, fit, **options)


class WrongBackend(Backend):
    def engine(self, plan):
        return DearEngine(plan)
