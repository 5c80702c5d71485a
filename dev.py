"""Common jobs in a fresh clone. Each first sets up .venv, if that is missing or out of date.

python3 dev.py run [ARGUMENTS]   solve configs/mt_accel.yaml, or the configs given
python3 dev.py explore [CONFIG]  open the page, on the gallery or on a config
python3 dev.py test [ARGUMENTS]  run the tests
python3 dev.py results           rebuild the clone's results/ from every config

Paths in the arguments are relative to the current folder, and run writes to results/ there.
On Windows, type py in place of python3.
"""

import os
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TESTS, VENV = ROOT / "tests", ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
INTERRUPTED = 130  # as shells and twinopt itself report Ctrl-C


def module(*arguments: object) -> list[str]:
    """With -P, a file such as random.py in the current folder does not hide a library."""
    return [str(PYTHON), "-P", "-m", *map(str, arguments)]


def wait_for(command: list[str]) -> int:
    """Ctrl-C reaches the child too, which needs time to save its work. `subprocess.call` would
    kill it a quarter of a second later."""
    process, interrupted = subprocess.Popen(command), False
    while True:
        try:
            status = process.wait()
        except KeyboardInterrupt:
            interrupted = True
        else:
            return INTERRUPTED if interrupted and status else status


def install(extras: str) -> None:
    # An editable installation points at the clone, so it is also out of date once that has moved.
    stamp = VENV / f"installed{extras}"
    wanted = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    if PYTHON.exists() and stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"installing into {VENV}", file=sys.stderr, flush=True)
    if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):  # pip is the last to arrive
        try:
            venv.create(VENV, with_pip=True, symlinks=os.name == "posix")  # as python -m venv does
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(
                f"{VENV} cannot be made ({error}); check that the folder can be written, "
                "and on Debian or Ubuntu install python3-venv"
            )
    status = wait_for(module("pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"))
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    if status:
        sys.exit("the installation failed; see pip's message above")
    stamp.write_bytes(wanted)


def default_tests(arguments: Sequence[str]) -> list[Path]:
    """The whole suite, unless tests are named. Left alone, pytest searches the current folder."""
    paths = [Path(os.path.realpath(argument.partition("::")[0])) for argument in arguments]
    named = any(path.is_relative_to(TESTS) and os.path.exists(path) for path in paths)
    return [] if named or any(path.suffix == ".py" for path in paths) else [TESTS]


def main(job: str = "", *arguments: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036, as any Python may run this file
        sys.exit(f"this is Python {sys.version.split()[0]}; run dev.py with Python 3.11 or later")
    configs = sorted((ROOT / "configs").glob("*.yaml"))
    jobs: dict[str, tuple[object, ...]] = {
        "run": ("twinopt", "run", *(arguments or [ROOT / "configs/mt_accel.yaml"])),
        "explore": ("twinopt", "explore", *arguments),
        "test": ("pytest", "--numprocesses", "auto", *default_tests(arguments), *arguments),
        "results": ("twinopt", "run", "--out", ROOT / "results", *configs, *arguments),
    }
    if job not in jobs:
        sys.exit(__doc__)
    try:
        install("[test]" if job == "test" else "")
    except KeyboardInterrupt:
        print("interrupted; the next call will finish the installation", file=sys.stderr)
        return INTERRUPTED
    os.environ.setdefault("HYPOTHESIS_STORAGE_DIRECTORY", str(ROOT / ".hypothesis"))
    command = module(*jobs[job])
    if os.name == "posix":  # the job takes this process's place, and so gets all its signals
        os.execv(command[0], command)
    return wait_for(command)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
