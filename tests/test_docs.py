"""The manual's snippets run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["first-experiment.md", "agents.md", "runs.md"])
def test_snippets_run_in_order(page, cli):
    """A block is saved under the file name after its language, or else run."""
    blocks = re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.S | re.M
    )
    assert blocks
    for language, label, text in blocks:
        if "." in label:
            Path(label).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {})
        else:
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program == "testbed"
                cli(*arguments, code=int(label.removeprefix("exit=") or 0))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
