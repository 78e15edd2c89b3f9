"""Corrupt each equation, measure and prior in turn, and say whether a test fails.

    python benchmarks/corruptions.py [equations] [measures] [priors]

Each corruption is made in a copy of the checkout, and is a change of 2%, or of 20% for a prior. A
measure is corrupted twice: its value with its gradient, and its gradient alone. Only the tests
nearest to the corrupted code are run. A corruption that none of them catches needs a new test.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tiltrisk._measures.catalogue import NAMES

ROOT = Path(__file__).parents[1]

WRONG_MEASURE = """
from dataclasses import replace

class Wrong(Measure):
    def __init__(self, right):
        self.right, self.quantities = right, right.quantities
    def within(self, members):
        return Wrong(self.right.within(members))
    def value(self, population):
        return {factor} * self.right.value(population)
    def gradient(self, population):
        return [(1.02 * scale, part) for scale, part in self.right.gradient(population)]

RIGHT = MEASURES[{name!r}]
MEASURES[{name!r}] = replace(
    RIGHT,
    build=lambda *given: Wrong(RIGHT.build(*given)),
    of_numbers=RIGHT.of_numbers and (lambda study: Wrong(RIGHT.of_numbers(study))),
)
"""


class Corruption(NamedTuple):
    """A file of the package, its corrupted text, and the tests that should notice."""

    label: str
    path: str
    text: str
    tests: list[str]


def equations() -> Iterator[Corruption]:
    path = "tiltrisk/_estimation/equations.py"
    text = (ROOT / path).read_text()
    for name in (node.name for node in ast.parse(text).body if isinstance(node, ast.FunctionDef)):
        # A factor alone would leave a root, or a ratio of totals, where it was.
        wrong = f"\nRIGHT = {name}\n{name} = lambda *given: 1.02 * RIGHT(*given) + 0.02\n"
        yield Corruption(name, path, text + wrong, ["tests/test_reference.py", "tests/gmm"])


def measures() -> Iterator[Corruption]:
    path = "tiltrisk/_measures/catalogue.py"
    text = (ROOT / path).read_text()
    for name in NAMES:
        wrong = WRONG_MEASURE.format(name=name, factor=1.02)
        yield Corruption(name, path, text + wrong, ["tests/measures"])
        wrong = WRONG_MEASURE.format(name=name, factor=1)
        tests = ["tests/uncertainty/test_sandwich.py", "tests/measures"]
        yield Corruption(f"{name}, gradient", path, text + wrong, tests)


def priors() -> Iterator[Corruption]:
    path = "tiltrisk/_evidence/priors.py"
    text = (ROOT / path).read_text()
    for line in re.finditer(r"^([A-Z_]+) = .*", text, re.MULTILINE):
        for k, number in enumerate(re.finditer(r"\d\.\d+", line[0])):
            start, end = (line.start() + place for place in number.span())
            wrong = text[:start] + f"{1.2 * float(number[0]) or 0.05:.3f}" + text[end:]
            tests = ["tests/monitoring", "tests/evidence", "tests/forecast"]
            yield Corruption(f"{line[1]}, number {k + 1}", path, wrong, tests)


def first_failure(corruption: Corruption) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("tiltrisk", "tests", "docs"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        Path(folder, corruption.path).write_text(corruption.text)
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *corruption.tests]
        environment = os.environ | {"PYTHONPATH": folder, "COLUMNS": "200"}
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    failed = re.search(r"^(?:FAILED|ERROR) (\S+)", run.stdout, re.MULTILINE)
    return failed and failed[1]


def main() -> None:
    kinds = {kind.__name__: kind for kind in (equations, measures, priors)}
    corruptions = [each for name in sys.argv[1:] or kinds for each in kinds[name]()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for each, failure in zip(corruptions, pool.map(first_failure, corruptions), strict=True):
            print(f"{each.label:44} {failure or 'NOT CAUGHT'}", flush=True)


if __name__ == "__main__":
    main()
