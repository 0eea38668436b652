#!/usr/bin/env python3
"""Set up a private environment in .venv, then run daviz in it.

python run.py              build the book and serve it
python run.py test [ARGS]  lint, types, unit tests, every notebook, browser tests; ARGS go to pytest
python run.py benchmark    measure speed against the peers
python run.py ARGS         daviz ARGS; try --help

It needs only the standard library.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)


def interpreter(environment: Path, system: str = os.name) -> Path:
    """The Python of a virtual environment."""
    return environment / ("Scripts/python.exe" if system == "nt" else "bin/python")


def call(*command: str | Path, cwd: Path | None = None) -> int:
    """Run a command to its end. Ctrl-C reaches the command too, which decides what it means."""
    with subprocess.Popen([str(part) for part in command], cwd=cwd) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue


def set_up(environment: Path, requirements: Path, *, project: bool = True) -> Path:
    """Bring a virtual environment up to date, and return its Python."""
    python = interpreter(environment)
    done, begun = environment / "daviz-installed", environment / "daviz-installing"
    inputs = requirements.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    stamp = hashlib.sha256(inputs).hexdigest().encode()
    if python.exists() and done.is_file() and done.read_bytes() == stamp:
        return python

    print(f"Installing into {environment}. The first time, this takes a few minutes.", flush=True)
    # pip would take the half-written packages of a broken install for installed ones.
    interrupted = begun.exists()
    environment.mkdir(exist_ok=True)
    done.unlink(missing_ok=True)
    begun.touch()
    pip = [str(python), "-m", "pip", "install", "--disable-pip-version-check", "--no-deps"]
    steps = [[*pip, "-r", str(requirements), *(["--force-reinstall"] if interrupted else [])]]
    if project:
        steps.append([*pip, "--quiet", "--editable", str(ROOT)])
    if not python.exists() or subprocess.run([*pip[:3], "-V"], capture_output=True).returncode:
        steps.insert(0, [sys.executable, "-m", "venv", "--clear", str(environment)])
    for step in steps:
        failed = call(*step)
        begun.touch()
        if failed:
            sys.exit(
                f"run.py: this step failed, for the reason above:\n  {' '.join(step)}\n"
                "Run the same command again once that is mended: the install will start afresh."
            )
    done.write_bytes(stamp)
    begun.unlink()
    return python


def test(python: Path, pytest_arguments: list[str]) -> int:
    """Run every check, also after one has failed."""
    checks = {
        "ruff": ["ruff", "check", "."],
        "ruff format": ["ruff", "format", "--check", "."],
        "mypy": ["mypy"],
        "pytest": [
            "pytest",
            "-n",
            "auto",
            "--maxprocesses=4",
            "--dist=loadfile",
            *pytest_arguments,
        ],
    }
    # pytest's workers fill the cores, and BLAS threads would then spend their time waiting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    failed = []
    for name, command in checks.items():
        print(f"== {name}", flush=True)
        if call(python, "-m", *command, cwd=ROOT):
            failed.append(name)
    if failed:
        print(f"run.py: failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def main(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"run.py: daviz needs Python 3.11 or newer, but this is {sys.version.split()[0]}.")
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__, flush=True)
    try:
        python = set_up(ROOT / ".venv", ROOT / "requirements.txt")
        if arguments[:1] == ["benchmark"]:
            peers, parts = ROOT / ".venv-peers", arguments[1:]
            if "peers" in parts or not parts:
                set_up(peers, ROOT / "benchmarks/peers.txt", project=False)
            return call(python, "-m", "benchmarks", "--peers", interpreter(peers), *parts, cwd=ROOT)
    except OSError as error:
        sys.exit(f"run.py: {error}")
    if arguments[:1] == ["test"]:
        return test(python, arguments[1:])
    return call(python, "-m", "daviz", *(arguments or ["serve"]))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
