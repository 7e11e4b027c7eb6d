"""The code of an earlier release, to be run beside today's."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

COMMITS = {"0.1.0": "8b9c400", "0.2.0": "dcee682"}


@contextmanager
def unpacked(version: str) -> Iterator[str]:
    """Its folder."""
    with TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", COMMITS[version]])
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        yield folder


def environment_for(root: str) -> dict[str, str]:
    """For a process that runs the code in this folder. It may keep its compiled files."""
    paths = f"{root}/service:{root}/simulator:{root}"
    return os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}
