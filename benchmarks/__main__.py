import sys
from importlib import import_module

SUITES = (
    "rounds",
    "routes",
    "replays",
    "backtest",
    "daemon",
    "closed_loop",
    "ledger",
    "planner",
    "charges",
    "grid",
    "promise",
    "queues",
    "gates",
    "imports",
)


def main() -> int:
    missed = 0
    print("| Work | Against | Measured | Target | Met | Figures |\n|---|---|---|---|---|---|")
    for suite in sys.argv[1:] or SUITES:
        for ratio in import_module(f"benchmarks.{suite}").measure():
            print(ratio, flush=True)
            missed += not ratio.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
