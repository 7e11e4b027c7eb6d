"""Runs a command in the test's own process, which spares it the imports."""

import io
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from fairobd.cli import main


def run(*arguments, expect=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", ["fairobd", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    assert stopped.value.code == expect, out.getvalue() + err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def refusal(*arguments):
    done = run(*arguments, expect=2)
    assert done.stdout == ""
    return done.stderr


def assert_verified(config, decisions):
    """`verify` finds no difference in an empty store either, so the count is checked too."""
    assert decisions > 0
    said = run("verify", "-c", config).stdout
    assert said == f"{decisions} decisions were made again, and none differ.\n"
