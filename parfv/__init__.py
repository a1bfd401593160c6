"""parfv: a parallel finite-volume solver for incompressible flow and heat transfer.

The names in `__all__` are its Python interface. Every module of the package is private.
"""

from typing import TYPE_CHECKING, Any

from parfv.version import __version__ as __version__

__all__ = [
    "Boundary",
    "Case",
    "Closure",
    "Condition",
    "Face",
    "Fields",
    "InputError",
    "Model",
    "Patch",
    "Simulation",
    "Terms",
    "boundary_type",
    "convection_scheme",
    "dot",
    "example",
    "flux_limiter",
    "is_root",
    "maximum",
    "minimum",
    "turbulence_model",
]

if TYPE_CHECKING:
    from parfv.api import (
        Boundary,
        Case,
        Closure,
        Condition,
        Face,
        Fields,
        InputError,
        Model,
        Patch,
        Simulation,
        Terms,
        boundary_type,
        convection_scheme,
        dot,
        example,
        flux_limiter,
        is_root,
        maximum,
        minimum,
        turbulence_model,
    )


def __getattr__(name: str) -> Any:
    """MPI starts at the first use of one of these, and not on import."""
    if name not in __all__:
        raise AttributeError(f"module 'parfv' has no attribute '{name}'")
    from parfv.parallel import launcher

    launcher.prepare_environment()
    launcher.require_libraries()
    from parfv import api

    return getattr(api, name)
