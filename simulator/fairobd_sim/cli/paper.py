"""`fairobd paper`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairobd.cli.output import console, table
from fairobd_sim.backtest.replay import OFFLINE
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.study import checked_policies, run_with_progress
from fairobd_sim.paper.experiment import PARTS, paper_tables, paper_tasks, paper_trace


def reproduce_paper(path: Path, stride: int, as_json: bool, workers: int | None) -> None:
    checked_policies(OFFLINE, None)
    trace = paper_trace(path)
    for note in trace.notes:
        tell(f"{trace.source}: {note}.")
    tables = paper_tables(run_with_progress(paper_tasks(stride), trace, workers, None))
    if as_json:
        print(json.dumps({"tables": tables}, indent=2))
    else:
        print_tables(tables)


def print_tables(tables: Sequence[dict[str, Any]]) -> None:
    for each in tables:
        rows = [
            [row["label"], *(f"{row['ours'][p]:.2f} ({row['paper'][p]:.2f})" for p in PARTS)]
            for row in each["rows"]
        ]
        console().print(f"Fairness weight {each['fairness_weight']:g}: ours (the paper's)\n")
        console().print(table(["policy", *PARTS], rows), "")
    console().print(
        "These are the paper's names. The hitting cost is energy plus a penalty for imbalance, and "
        "switching is a penalty for moving load. OPT and FairOPT know the future, and seek the "
        "least total and the least fairness cost. HITMIN takes the cheapest power first, ROBD "
        "ignores fairness, and DMD moves load freely. η is how fast FairOBD learns."
    )
