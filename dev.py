"""Common jobs in a fresh clone. Each first sets up .venv, if that is missing or out of date.

python3 dev.py run [ARGUMENTS]   solve configs/mt_accel.yaml, or the configs given
python3 dev.py explore [CONFIG]  open the page, on the gallery or on a config
python3 dev.py test [ARGUMENTS]  run the tests
python3 dev.py results           rebuild results/ from every config
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python(*arguments: object) -> int:
    return subprocess.call([PYTHON, *map(str, arguments)], cwd=ROOT)


def install(extras: str) -> None:
    stamp, wanted = VENV / f"installed{extras}", (ROOT / "pyproject.toml").read_bytes()
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    if not (stamp.exists() and stamp.read_bytes() == wanted):
        print("installing into .venv", file=sys.stderr)
        if python("-m", "pip", "install", "--quiet", "--editable", f".{extras}"):
            sys.exit("the installation failed; see pip's message above")
        stamp.write_bytes(wanted)


def main(job: str = "", *arguments: str) -> int:
    configs = sorted((ROOT / "configs").glob("*.yaml"))
    jobs: dict[str, tuple[object, ...]] = {
        "run": ("twinopt", "run", *(arguments or ["configs/mt_accel.yaml"])),
        "explore": ("twinopt", "explore", *arguments),
        "test": ("pytest", "--numprocesses", "auto", *arguments),
        "results": ("twinopt", "run", *configs, *arguments),
    }
    if job not in jobs:
        sys.exit(__doc__)
    install("[test]" if job == "test" else "")
    return python("-m", *jobs[job])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
