"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^<!-- (?:run|file: (\S+)) -->\n+```(\w*)\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text(page))], ids=name)
def test_examples_run(page, tmp_path, request):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for file, language, code in EXAMPLE.findall(text(page)):
        if "TOMOD_DATA" in code:
            environment["TOMOD_DATA"] = str(request.getfixturevalue("data"))
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
            continue
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_links_lead_somewhere_and_every_page_is_listed():
    reached = set()
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), f"{name(page)} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(path), re.M)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{name(page)} links to {target}#{anchor}"
            if page == PAGES[0]:
                reached.add(path)
    assert set(PAGES[1:]) <= reached
