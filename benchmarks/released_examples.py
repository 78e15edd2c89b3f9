"""Run the docs' examples and the vignettes of each released commit against the working tree.

    python benchmarks/released_examples.py [COMMIT ...]

A program that ran at a release must still run. What it prints may differ, where a result was
corrected. Examples that import the package's private modules are no part of that promise.
"""

import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

RELEASES = ["db8db39", "0a3a1bc", "6b58d96", "3f15216", "7537fd9"]
ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def programs(commit: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the code of each page's examples, and of each vignette."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for name in files.getnames():
            is_page = re.fullmatch(r"README\.md|docs/.*\.md", name)
            if is_page or re.fullmatch(r"vignettes/.*\.py", name):
                text = files.extractfile(name).read().decode()
                code = "\n".join(EXAMPLE.findall(text)) if is_page else text
                if code and "tiltrisk._" not in code:
                    yield name, code


def failure(code: str) -> str | None:
    """Run a program in a folder of its own, and return the end of any traceback."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.py").write_text(code, "utf-8")
        command = [sys.executable, "example.py"]
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return run.stderr.strip().splitlines()[-1] if run.returncode else None


def main() -> int:
    n_failed = 0
    for commit in sys.argv[1:] or RELEASES:
        failures = {name: failure(code) for name, code in programs(commit)}
        failed = {name: reason for name, reason in failures.items() if reason}
        print(f"{commit}: {len(failures) - len(failed)} of {len(failures)} run", flush=True)
        for name, reason in failed.items():
            print(f"  {name}: {reason}")
        n_failed += len(failed)
    return 1 if n_failed else 0


if __name__ == "__main__":
    sys.exit(main())
