"""Every Python example in the README and the manual runs, and prints what the page shows."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import tiltrisk
from tiltrisk import TiltRisk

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


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {tiltrisk.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R with reticulate")
def test_the_example_in_r_gives_the_numbers_of_python(tmp_path):
    [code] = re.findall(
        r"```r\n(.*?)```", (ROOT / "docs" / "from-r.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "a.R").write_text(
        f'{code}write.csv(frame, "frame.csv")\nwrite.csv(mgus, "mgus.csv")\n'
    )
    run = subprocess.run(
        ["Rscript", "a.R"],
        cwd=tmp_path,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    if "no package called" in run.stderr:
        pytest.skip("needs reticulate and survival")
    assert run.returncode == 0, run.stderr
    formula, equation = re.findall(r'"(Surv.*|plogis.*)"', code)
    data = pd.read_csv(tmp_path / "mgus.csv")
    model = TiltRisk.from_formula(formula, data, prediction=equation, horizon=120, missing="impute")
    expected = model.fit([-0.5, 0, 0.5], measure="auc").params
    assert_allclose(pd.read_csv(tmp_path / "frame.csv")["estimate"], expected, rtol=1e-9)
    assert (tmp_path / "report.html").stat().st_size > 100_000
