"""Clean environments, for the tests of what an installation brings."""

import shutil
import subprocess
import sys


def environment_with(folder, *requirements):
    """Returns the folder of its programs. uv fills it if it is there, and the slower pip if not."""
    python = folder / "bin" / "python"
    if uv := shutil.which("uv"):
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        install = [uv, "pip", "install", "--python", python]
    else:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--no-compile"]
    subprocess.run([*install, "--quiet", *requirements], check=True)
    return python.parent
