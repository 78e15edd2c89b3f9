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
from tiltrisk._evidence import priors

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


def test_the_table_of_priors_is_the_codes():
    unread = {name: value for name, value in vars(priors).items() if name.isupper()}
    take, sd_of_log_tau = unread.pop, unread.pop("SD_OF_LOG_TAU")
    sites = take("ETA_BETWEEN_SITES"), take("SLOPE_BETWEEN_SITES")
    papers = take("ETA_BETWEEN_PAPERS"), take("SLOPE_BETWEEN_PAPERS")

    def normal(mean, sd):
        return f"Normal({mean:g}, {sd:g})".replace("-", "−")

    def spreads(pair):
        return [f"Log-normal({prior.median:g}, {sd_of_log_tau:g})" for prior in pair]

    expected = {
        "`new_study()`, with a source": [normal(*each) for each in take("NEW_STUDY")],
        "`new_study()`, without a source": [
            normal(*each) for each in take("NEW_STUDY_AGAINST_PREDICTION")
        ],
        "The spread τ between sites": spreads(sites),
        "The spread τ between published studies": spreads(papers),
        "The centre μ of published studies": [normal(*prior.centre) for prior in papers],
        "A group's departure": [normal(0, take("GROUP_ETA_SD")), normal(0, take("GROUP_SLOPE_SD"))],
        "The bend, by degree": [", ".join(normal(0, sd) for sd in take("BEND_SDS")), ""],
        "The default drift of a count": [normal(0, take("DRIFT_OF_A_COUNT")), ""],
        "The size σ of a monitor's step": [
            f"Log-normal({take('MEDIAN_STEP'):g}, {take('SD_OF_LOG_STEP'):g})",
            f"{take('STEP_OF_SLOPE'):g} σ",
        ],
    }
    page = (ROOT / "docs" / "forecast-model.md").read_text("utf-8")
    rows = [line.split("|")[1:-1] for line in page.splitlines() if line.startswith("|")][2:]
    assert {name.strip(): [cell.strip() for cell in cells] for name, *cells in rows} == expected
    assert not unread and [prior.centre for prior in sites] == [None, None]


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
