"""Multi-cell joint-transmission beamforming: solve problems, run sweeps, read runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jtbf_dist._version import __version__
from jtbf_dist.errors import InputError, RunError

if TYPE_CHECKING:
    from jtbf_dist.api import Run, merge, open_run, sweep
    from jtbf_dist.beamforming.design import Design, solve
    from jtbf_dist.own_code.declaration import scheme
    from jtbf_dist.own_code.network_calls import NetworkDraw
    from jtbf_dist.own_code.problem import SchemeProblem

__all__ = [
    "Design",
    "InputError",
    "NetworkDraw",
    "Run",
    "RunError",
    "SchemeProblem",
    "__version__",
    "merge",
    "open_run",
    "scheme",
    "solve",
    "sweep",
]

# Loaded on first use, so that `jtbf --help` does not wait for numba, Arrow or Ray.
_HOMES = {
    "Design": "beamforming.design",
    "NetworkDraw": "own_code.network_calls",
    "Run": "api",
    "SchemeProblem": "own_code.problem",
    "merge": "api",
    "open_run": "api",
    "scheme": "own_code.declaration",
    "solve": "beamforming.design",
    "sweep": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
