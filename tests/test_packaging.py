import ast
import os
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import yaml
from conftest import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rigidsched as rs

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
CONDA_NAMES = {"build": "python-build", "tzdata": "python-tzdata"}


def test_environment_yml_is_in_step_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    python, pip, *packages, own = environment["dependencies"]
    wanted = map(
        Requirement,
        PROJECT["dependencies"] + EXTRAS["lab"] + EXTRAS["test"] + EXTRAS["dask"] + EXTRAS["bench"],
    )
    assert sorted(packages) == sorted(
        f"{CONDA_NAMES.get(r.name, r.name)}{r.specifier}" for r in wanted
    )
    assert python.startswith("python" + PROJECT["requires-python"])
    assert (environment["channels"], pip, own) == (["conda-forge"], "pip", {"pip": ["-e .[book]"]})


def test_every_dependency_has_a_tested_pin():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    pins = dict(line.split("==") for line in lines)
    for requirement in map(Requirement, PROJECT["dependencies"] + sum(EXTRAS.values(), [])):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_wheel_works_outside_the_checkout(tmp_path):
    def run(*words, **options):
        return subprocess.run(
            [sys.executable, *words],
            cwd=tmp_path,
            check=True,
            capture_output=True,
            text=True,
            **options,
        ).stdout

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    run("-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in run(
        "-c", "import rigidsched; print(rigidsched.__file__)", env=environment
    )
    assert "feasible: cost 66.7" in run("-m", "rigidsched", "solve", "paper", env=environment)
    run("-m", "rigidsched", "reproduce", "--out", "made", env=environment)
    assert [len(list(tmp_path.glob(f"made/paper-*.{kind}"))) for kind in ("png", "pdf")] == [10, 10]


def test_importing_is_light():
    code = "import sys, rigidsched; print({'matplotlib', 'papermill', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_imports_point_one_way():
    graph = {}
    for path in (ROOT / "rigidsched").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        nodes = [
            n
            for n in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(n, ast.ImportFrom) and n.level
        ]
        graph[".".join(parts)] = {
            resolve_name("." * n.level + (n.module or ""), ".".join(parts[:-1])) for n in nodes
        }
    TopologicalSorter(graph).prepare()
    inner = {
        name
        for module, used in graph.items()
        if ".solvers." in module or ".proofs." in module
        for name in used
    }
    assert not {name for name in inner if name.split(".")[1] in ("io", "plot", "pools", "notebook")}


def test_the_public_names_are_the_documented_ones():
    manual = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    assert [name for name in rs.__all__ if f"`{name}" not in manual] == []
