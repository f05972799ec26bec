"""The docs' code runs, in order, page by page.

A `python` block is executed. A block under `<!-- save: NAME -->` is written to that file.
`abm-network` commands are run if their block is under `<!-- run -->`.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (run|save: \S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def steps(page):
    return [
        block
        for block in BLOCK.findall(page.read_text("utf-8"))
        if block[0] or block[1] == "python"
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: page.name
)
@pytest.mark.long
def test_the_code_runs(page, cli):
    scope = {"__name__": "docs"}
    for number, (action, _, code) in enumerate(steps(page)):
        if action.startswith("save"):
            Path(action.split()[1]).write_text(code, "utf-8")
        elif action == "run":
            for line in code.splitlines():
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, result.stderr
        else:
            file = Path(f"block{number}.py").absolute()  # compiling a class needs its source
            file.write_text(code, "utf-8")
            exec(compile(code, file, "exec"), scope)


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^):#]+)[#)]", page.read_text("utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
