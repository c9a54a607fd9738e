"""Run each method in a process of its own, and record every admissible cost with its time."""

import multiprocessing
import queue
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gridded import lazy_milp, plain_milp
from interior import ipopt

import rigidsched as rs
from rigidsched.clock import Clock
from rigidsched.system import Array


def _built_in(method: str, problem: rs.Problem, clock: Clock, **options: Any) -> Iterator[Array]:
    yield problem.pack(
        rs.solve(problem, method, time_limit=0.97 * clock.remaining, **options).schedule
    )


def _paper(method: str, problem: rs.Problem, clock: Clock) -> Iterator[Array]:
    """L-BFGS-B first, because it is quicker; then Algorithm 1 in the time that is left."""
    for optimizer in "l-bfgs-b", "gradient":
        if not clock.expired:
            yield from _built_in(method, problem, clock, optimizer=optimizer)


PEERS: dict[str, Callable[[rs.Problem, Clock], Iterator[Array]]] = {
    "first come": partial(_built_in, "first-come"),
    "barrier": partial(_paper, "barrier"),
    "penalty": partial(_paper, "penalty"),
    "plain MILP": plain_milp,
    "lazy MILP": lazy_milp,
    "IPOPT": ipopt,
}


def _warm_up() -> None:
    """Load the compiled code, so that no method is charged for it."""
    rs.solve(rs.load_scenario("paper").problem, effort=0.1)


def _run(
    method: str, make: Callable[[], rs.Problem], seconds: float, effort: float, out: Any
) -> None:
    problem = make()
    _warm_up()
    out.put(None)
    clock = Clock(seconds)
    if method == "search":
        result = rs.solve(problem, effort=effort, explain=False, progress=False)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        for step in result.history:
            out.put({"seconds": step.seconds, "cost": step.delay_cost})
        cost = result.cost if result.ok else np.nan
        episodes = result.history[-1].parameter if result.history else 0
        out.put(
            {"seconds": clock.elapsed, "cost": cost, "megabytes": megabytes, "episodes": episodes}
        )
    else:
        for x in PEERS[method](problem, clock):
            elapsed = clock.elapsed
            if rs.check(problem, problem.unpack(x)).ok:
                out.put({"seconds": elapsed, "cost": float(problem.delay_costs(x).sum())})
            if clock.expired:
                break
    out.put(None)


def race(
    method: str, make: Callable[[], rs.Problem], seconds: float = 3600, effort: float = 1
) -> list[dict]:
    """Answers that come up to a second and 5% late still count, in the peers' favour."""
    context = multiprocessing.get_context("spawn")
    out, found = context.Queue(), []
    process = context.Process(target=_run, args=(method, make, seconds, effort, out))
    process.start()
    try:
        out.get(timeout=300)
        deadline = time.monotonic() + 1.05 * seconds + 1
        while entry := out.get(timeout=max(deadline - time.monotonic(), 0.01)):
            found.append({"method": method, **entry})
    except queue.Empty:
        if process.exitcode:
            raise RuntimeError(f"{method} crashed") from None
    finally:
        process.kill()
        process.join()
    return found


def scenario(source: str) -> rs.Problem:
    return rs.load_scenario(source).problem


def repeated(source: str, copies: int, along: str) -> rs.Problem:
    """A larger problem at the same load: later days (`along="time"`) or more canals side by side.

    Every copy's requests are moved by a seeded random amount, so that no two are the same.
    """
    base, rng, demands = scenario(source), np.random.default_rng(0), []
    for copy in range(copies):
        for demand in base.demands:
            lag = 30 * rng.integers(2) * bool(copy) + copy * base.horizon * (along == "time")
            suffix = "" if along == "time" else f"/{copy}"
            segments = [
                s._replace(point=s.point + suffix, start=s.start + lag) for s in demand.segments
            ]
            demands.append(replace(demand, name=f"{demand.name}/{copy}", segments=segments))
    if along == "time":
        return replace(base, demands=demands, horizon=copies * base.horizon)
    pools = [rs.Pool("lake", c_in=1e-8, c_out=1e-8, delay=30, setpoint=5, level=(4, 6))]
    for copy in range(copies):
        for i, pool in enumerate(base.system.pools):
            upstream = f"{pool.upstream}/{copy}" if pool.upstream else None if i else "lake"
            pools.append(replace(pool, name=f"{pool.name}/{copy}", upstream=upstream))
    return replace(base, system=rs.canal(pools), demands=demands)
