"""The simulator's commands, which join `fairobd` through an entry point."""

import typer

from fairobd_sim.cli import backtest, play

commands = typer.Typer()
for module in (play, backtest):
    commands.add_typer(module.commands)
