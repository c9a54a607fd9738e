"""Take the benchmark's measurements and store them, for notebooks/benchmark.ipynb to draw."""

import json
import os
import platform
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path

from instances import repeated, scenario
from race import PEERS, race

HERE = Path(__file__).parent
SCALING_EPISODES = 4  # at every size


def source_of(case: str) -> str:
    return str(HERE / "cases" / case) if (HERE / "cases" / case).is_dir() else case


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    tools = ", ".join(f"{name} {version(name)}" for name in ("numba", "highspy", "casadi"))
    cpu = named[1] if named else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}, {tools}"


def measure(cases: list[str], factor: float, scaled: str, copies: list[int], path: Path) -> None:
    """Time `search` on each case, then give each peer `factor` times as long."""
    runs = {Path(case).name: race("search", partial(scenario, source_of(case))) for case in cases}
    scaling = []
    for along in "time", "pools":
        for count in copies:
            make = partial(repeated, source_of(scaled), count, along)
            last = race("search", make, episodes=SCALING_EPISODES)[-1]
            scaling.append({"along": along, "orders": len(make().demands), **last})
    for case, found in zip(cases, runs.values(), strict=True):
        seconds = factor * found[-1]["seconds"]
        for peer in PEERS:
            found += race(peer, partial(scenario, source_of(case)), seconds)
    races = [{"case": name, **entry} for name, found in runs.items() for entry in found]
    document = {"machine": machine(), "factor": factor, "races": races, "scaling": scaling}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(document, indent=0) + "\n")
