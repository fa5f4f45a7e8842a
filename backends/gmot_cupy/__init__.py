"""The GPU backend: CUDA kernels for chains, and CuPy's array operations for everything else."""

from gmot import GmotError
from gmot.extension import Backend, Engine, Plan

__all__ = ["CupyBackend"]


class CupyBackend(Backend):
    """Runs on an NVIDIA GPU, through CuPy's current device and stream. It takes no arguments.

    Chains run as CUDA kernels, and other graphs as array operations. Results are on the host.

    It has never run on a GPU: its kernels are compiled by nvcc and tested on the CPU. Run
    `python -m gmot.conformance cupy` to verify it on a card.
    """

    supports_cliques = True

    def check(self) -> None:
        try:
            import cupy
        except ImportError as error:
            raise GmotError(
                f"The cupy backend needs CuPy, which did not load ({error}). For CUDA 12, run "
                "`pip install cupy-cuda12x`; for CUDA 13, `pip install cupy-cuda13x`."
            ) from error
        try:
            found, reason = cupy.cuda.is_available(), ""
        except RuntimeError as error:  # CuPy 13 raises its CUDARuntimeError if there is no driver
            found, reason = False, f" ({error})"
        if not found:
            raise GmotError(
                f"The cupy backend needs an NVIDIA GPU, and CuPy finds none{reason}. Install a "
                "driver that suits CuPy's CUDA version (`nvidia-smi` must list the card), or use "
                'backend="numba".'
            )

    def engine(self, plan: Plan) -> Engine:
        self.check()
        from gmot_cupy import _chain, _device  # these import CuPy

        free = _device.free_memory()
        # The planner knows only the host's memory. A trellis can go a few lanes at a time.
        if plan.fused or (plan.fusable and plan.steps_memory > free):
            return _chain.ChainEngine(plan, free)
        return _device.StepEngine(plan, free)
