"""Render the committed notebooks and the manual as a static site that needs no network."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[2]
CONFIGURATION = """
project = "rigidsched"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
html_theme_options = {"page_width": "1150px", "sidebar_width": "260px"}
suppress_warnings = ["mystnb.unknown_mime_type", "misc.highlighting_failure"]
"""
CONTENTS = """
```{toctree}
:glob:
:hidden:
:maxdepth: 1
notebooks/*
notebooks/sweeps/*
docs/*
```
"""

with tempfile.TemporaryDirectory() as folder:
    source = Path(folder)
    for name in "notebooks", "docs", "figures":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("out", ".*"))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (source / "index.md").write_text(readme + CONTENTS, encoding="utf-8")
    (source / "conf.py").write_text(CONFIGURATION)
    site = Path(sys.argv[1], "index.html")
    failed = build_main(["-q", "-W", "-d", f"{folder}/_build/trees", folder, str(site.parent)])
print("the book has faults" if failed else f"open {site}")
sys.exit(failed)
