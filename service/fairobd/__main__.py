"""The `fairobd` command, before anything slow is imported."""

import gc
import io
import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        # The imports take a moment, and the signals mean the same during it. A reload waits.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # Imports and batches make many objects and little garbage, so collecting often is wasted time.
    gc.set_threshold(20_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Under an ASCII locale, a name is no crash.
        sys.stdout.reconfigure(errors="backslashreplace")
    from fairobd import cli

    try:
        cli.main()
    finally:
        gc.freeze()  # Else Python collects every module as it exits, which is slow.


if __name__ == "__main__":
    main()
