"""An editor knows what each call returns."""

import os
import re
import subprocess
import sys

from support import ROOT

CALLS = {
    "model.fit()": "TiltRiskResults",
    "model.fit([0, 1], measure='auc', cov_type='bootstrap').conf_int()": "DataFrame",
    "model.fit(by='sex')['F']": "TiltRiskResults",
    "model.validation_table(threshold=0.1)": "ValidationTable",
    "model.validation_table(by='sex')['F']": "ValidationTable",
    "model.bounds(0.5)": "Bounds",
    "model.report()": "Report",
}


def test_mypy_knows_the_types_in_a_script(tmp_path):
    lines = ["import tiltrisk", "model = tiltrisk.TiltRisk.from_formula('y ~ x | s', None)"]
    lines += [f"reveal_type({call})" for call in CALLS]
    (tmp_path / "script.py").write_text("\n".join([*lines, "model.fit(treshold=0.1)"]))
    # pandas ships no types, so this stands in for pandas-stubs.
    (tmp_path / "pandas.pyi").write_text("class DataFrame: ...\nclass Series: ...\n")
    options = ["--follow-imports=silent", "--no-site-packages", "--ignore-missing-imports"]
    run = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert re.findall(r'Revealed type is "(?:.*\.)?(\w+)"', run.stdout) == list(CALLS.values())
    # The one error is the misspelt option, which older versions of mypy do not name.
    assert re.findall(r"script.py:(\d+): error:", run.stdout) == [str(len(lines) + 1)]
    assert run.stdout.count("error:") == 1
