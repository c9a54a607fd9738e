"""Run the README's and the manual's commands and snippets, page by page, in a fresh folder.

A block after a line `<!-- file: NAME -->` is written to that file. `make` targets are expanded
but not run, since other tests run what they expand to, and conda is not run at all.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def run(command, folder):
    done = subprocess.run(
        command,
        shell=isinstance(command, str),
        cwd=folder,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text(encoding="utf-8")], ids=lambda p: p.stem
)
def test_commands_and_snippets_run(page, tmp_path):
    program, printed = "", ""
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "python":
            program += text
        elif language == "text":
            assert text in printed
        else:
            assert language == "sh"
            for line in text.splitlines():
                if line.startswith("make "):
                    run(line.replace("make", "make --dry-run", 1), ROOT)
                elif line.startswith("conda "):
                    assert re.match(
                        r"conda (env create -f environment.yml|activate rigidsched)", line
                    )
                else:
                    printed = run(line, tmp_path)
    run([sys.executable, "-c", program], tmp_path)


def test_links_lead_somewhere():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        texts[path] = "".join(
            c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown"
        )
    for path, text in texts.items():
        for target in re.findall(r"\]\(([\w./-]+\.[a-z]+)(?:#[\w-]+)?\)", text):
            assert (path.parent / target).exists(), f"{path.name}: {target}"


def test_the_book_builds_and_needs_no_network(tmp_path):
    run([sys.executable, ROOT / "docs/book/build.py", tmp_path], ROOT)
    page = (tmp_path / "notebooks/02-barrier.html").read_text(encoding="utf-8")
    assert "<img" in page
    assert "mathjax" in page
    assert not re.search(r'<(script|link|img)[^>]+(src|href)="https?:', page)
