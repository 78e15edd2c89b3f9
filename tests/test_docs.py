"""Every Python example in the README and the manual runs, and prints what the page shows."""

import re

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
EXAMPLES = {
    page.name: found for page in PAGES if (found := EXAMPLE.findall(page.read_text("utf-8")))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLES[page]:
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        assert printed == shown if shown else bool(printed) == ("print(" in code)


def test_the_readme_lists_every_page_and_vignette():
    readme = (ROOT / "README.md").read_text("utf-8")
    for path in [*PAGES[1:], *(ROOT / "vignettes").glob("*.py")]:
        assert f"]({path.relative_to(ROOT).as_posix()})" in readme
