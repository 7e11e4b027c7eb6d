"""Prints the path of the newest Python on this machine, for `make soak`."""

import os
import re
import subprocess
from pathlib import Path


def version_of(python):
    said = subprocess.run([python, "--version"], capture_output=True, text=True, check=False)
    return [int(number) for number in re.findall(r"\d+", said.stdout)[:3]]


if __name__ == "__main__":
    managed = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/*/bin")
    folders = [*map(Path, os.get_exec_path()), *managed]
    found = (path for folder in folders for path in folder.glob("python3*"))
    print(max((p for p in found if re.fullmatch(r"python3(\.\d+)?", p.name)), key=version_of))
