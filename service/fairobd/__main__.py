"""The `fairobd` command, before anything slow is imported."""

import gc
import io
import signal
import sys
from importlib import import_module


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        # The imports take a moment, and the signals mean the same during it. A reload waits.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        _import_without("structlog", optional="rich")  # 4 MB, for tracebacks that are not used.
    else:
        # Imports make many objects and little garbage. Collecting less often shortens a command.
        gc.set_threshold(20_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Under an ASCII locale, a name is no crash.
        sys.stdout.reconfigure(errors="backslashreplace")
    from fairobd import cli

    try:
        cli.main()
    finally:
        gc.freeze()  # Else Python collects every module as it exits, which is slow.


def _import_without(module: str, optional: str) -> None:
    """Import a module as if one of its optional dependencies were not installed."""
    if optional not in sys.modules:
        sys.modules[optional] = None  # type: ignore[assignment]
        import_module(module)
        del sys.modules[optional]


if __name__ == "__main__":
    main()
