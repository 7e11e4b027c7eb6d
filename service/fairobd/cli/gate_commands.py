"""Declares `fairobd gate`, without a heavy import."""

from typing import Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, Assignments, ConfigFile, configured

gates = typer.Typer(no_args_is_help=True, help="Make a scheduler obey a queue's limit.")

_Queue = Annotated[str, typer.Option(metavar="NAME", help="The [[queue]] that it serves.")]
_Overdue = Annotated[
    bool, typer.Option("--overdue", help="Let the jobs go whose wait is used up, and exit.")
]
_ReleaseAll = Annotated[
    bool, typer.Option("--release-all", help="Let every job go that a gate kept back, and exit.")
]
_DryRun = Annotated[bool, typer.Option("--dry-run", help="Print what it would do now, and exit.")]


@gates.command()
def slurm(
    queue: _Queue,
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    overdue: _Overdue = False,
    release_all: _ReleaseAll = False,
    dry_run: _DryRun = False,
) -> None:
    """Gate the Slurm cluster that squeue finds."""
    from fairobd.cli.gate import Mode, run_gate
    from fairobd.gates.slurm import Slurm

    run_gate(configured(config, assignments), queue, Slurm, Mode(overdue, release_all, dry_run))


@gates.command()
def kubernetes(
    queue: _Queue,
    namespace: Annotated[
        str | None, typer.Option(metavar="NS", help="Only this one. Default: all of them.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    overdue: _Overdue = False,
    release_all: _ReleaseAll = False,
    dry_run: _DryRun = False,
) -> None:
    """Gate the Jobs of the cluster that kubectl finds, or that this pod runs in."""
    from functools import partial

    from fairobd.cli.gate import Mode, run_gate
    from fairobd.gates.kubernetes import Kubernetes

    scheduler_for = partial(Kubernetes, namespace=namespace)
    mode = Mode(overdue, release_all, dry_run)
    run_gate(configured(config, assignments), queue, scheduler_for, mode)
