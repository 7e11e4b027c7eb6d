"""The simulator's commands, which join `fairobd` through an entry point."""

import typer

from fairobd_sim.cli import backtest, importing, play

commands = typer.Typer()
for module in (play, backtest, importing):
    commands.add_typer(module.commands)
