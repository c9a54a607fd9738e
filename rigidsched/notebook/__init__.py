"""Run notebooks through papermill, and help them from the inside."""

from .parameters import accept_parameters, record
from .sweeps import sweep

__all__ = ["accept_parameters", "record", "sweep"]
