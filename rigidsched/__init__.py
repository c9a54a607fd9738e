"""Schedule rigid demands on continuous-time linear systems.

The names in `__all__`, here and in `rigidsched.plot`, `.paper` and `.notebook`, are the
public interface. Everything else may change.
"""

from .demand import Demand, Segment
from .errors import InputError
from .io.results import load_result
from .io.scenario import load_scenario
from .market import payments, prices
from .methods import solve
from .planner import plan
from .pools import Pool, canal
from .problem import Problem, Schedule
from .replanning import earliest_start, replan
from .result import Result
from .system import System
from .transport import replay
from .verify import check, simulate

__all__ = [
    "Demand",
    "InputError",
    "Pool",
    "Problem",
    "Result",
    "Schedule",
    "Segment",
    "System",
    "canal",
    "check",
    "earliest_start",
    "load_result",
    "load_scenario",
    "payments",
    "plan",
    "prices",
    "replan",
    "replay",
    "simulate",
    "solve",
]
