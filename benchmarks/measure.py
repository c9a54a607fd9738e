"""Take the benchmark's measurements and store them, for notebooks/benchmark.ipynb to draw."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from shutil import unpack_archive

from instances import scenario
from race import PEERS, race

HERE = Path(__file__).parent
FIRST_BOOK = 101  # the search was tuned on the books of seeds below 10
ADDED = [5, 150, 330]  # orders that are placed a second time, one by one
FIXED_EFFORT = 0.2  # of the search with fixed references, which is only set against first come


def source_of(case: str) -> str:
    return str(HERE / "cases" / case) if (HERE / "cases" / case).is_dir() else case


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    tools = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "highspy", "casadi", "ortools")
    )
    cpu = named[1] if named else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}, {tools}"


def script(name: str, *words: object, **environment: str) -> list[dict]:
    command = [sys.executable, HERE / name, *map(str, words)]
    lines = subprocess.check_output(command, env=os.environ | environment, text=True)
    return [json.loads(line) for line in lines.splitlines()]


def job(make: str, *source: object, **options: object) -> dict:
    return {"make": make, "from": source, "options": options}


def solved(jobs: list[dict]) -> list[dict]:
    return script("timed.py", json.dumps(jobs))[1:]


def against_release(cases: list[str], seeds: int, books: int, release: str) -> dict:
    """Each case by both versions. Each starts with nothing compiled, to time its first run."""
    runs = [(case, 0, seed) for case in cases for seed in range(seeds)]
    runs += [
        (case, FIRST_BOOK + k, 0)
        for case in cases
        for k in range(books)
        if not k or len(scenario(source_of(case)).demands) < 55
    ]
    found: dict = {"runs": [], "first_run": {}}
    with tempfile.TemporaryDirectory() as folder:
        if release:
            subprocess.run(
                ["git", "archive", "-o", f"{folder}/release.tar", release, "rigidsched"],
                cwd=HERE.parent,
                check=True,
            )
            unpack_archive(f"{folder}/release.tar", folder)
        for name in ["search", *["release"] * bool(release)]:
            own = [run for run in runs if name == "search" or not run[2]]
            jobs = [
                job("fresh", source_of(case), book, seed=seed, explain=False)
                for case, book, seed in own
            ]
            environment = {"NUMBA_CACHE_DIR": f"{folder}/kernels-{name}"} if release else {}
            environment |= {"PYTHONPATH": folder} if name == "release" else {}
            first, *outcomes = script("timed.py", json.dumps(jobs), **environment)
            found["first_run"][name] = first["seconds"]
            for (case, book, seed), outcome in zip(own, outcomes, strict=True):
                found["runs"].append(
                    {"method": name, "case": Path(case).name, "book": book, "seed": seed, **outcome}
                )
    return found


def against_peers(cases: list[str], runs: list[dict], factor: float) -> list[dict]:
    """Each peer uses one core, so two run at a time."""

    def one(pair: tuple[str, str]) -> list[dict]:
        case, peer = pair
        own = next(run for run in runs if run["case"] == Path(case).name)
        found = race(peer, partial(scenario, source_of(case)), factor * own["seconds"])
        return [{"case": Path(case).name, **entry} for entry in found]

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(one, [(case, peer) for case in cases for peer in PEERS]), [])


def with_fixed_references(cases: list[str]) -> list[dict]:
    methods = [{"method": "first-come"}, {"effort": FIXED_EFFORT, "explain": False}]
    found = solved(
        [
            job("with_fixed_controls", source_of(case), **terms)
            for case in cases
            for terms in methods
        ]
    )
    return [
        {"case": Path(case).name, "first come": queue["cost"], "search": search["cost"]}
        for case, queue, search in zip(cases, found[::2], found[1::2], strict=True)
    ]


def growth(case: str, copies: list[int]) -> list[dict]:
    sizes = [
        ("time", 1),
        *((along, count) for along in ("time", "pools") for count in copies if count > 1),
    ]
    jobs = [
        job("repeated", source_of(case), count, along) | {"added": ADDED * (count == 1)}
        for along, count in sizes
    ]
    return [
        {"along": along, **solved([each])[0]} for (along, _), each in zip(sizes, jobs, strict=True)
    ]


def against_cpsat(folder: Path, factor: float) -> list[dict]:
    """`folder` has a scenario folder for each instance, and their best costs in targets.json."""
    targets = json.loads((folder / "targets.json").read_text())
    warm_up = job("scenario", "feeder")
    _, *ours = solved([warm_up, *(job("scenario", str(folder / name)) for name in targets)])
    rows = []
    for name, own in zip(targets, ours, strict=True):
        [peer] = script("cpsat.py", folder / name, factor * own["seconds"])
        figures = {key: own[key] for key in ("orders", "cost", "seconds")}
        rows.append({"instance": name, "best": targets[name]["best"], **figures, "cpsat": peer})
    return rows


def measure(
    cases: list[str],
    factor: float,
    scaled: str,
    copies: list[int],
    path: Path,
    seeds: int = 3,
    books: int = 3,
    release: str = "",
    published: str = "",
) -> None:
    document = {"machine": machine(), "factor": factor}

    def store(**parts: object) -> None:
        document.update(parts)
        path.write_text(json.dumps(document, indent=0) + "\n")

    store(**against_release(cases, seeds, books, release))
    store(scaling=growth(scaled, copies))
    store(fixed=with_fixed_references(cases))
    store(races=against_peers(cases, document["runs"], factor))
    store(published=against_cpsat(Path(published), factor) if published else [])
