"""The simulator's commands, which join `fairobd` through an entry point."""

from fairobd_sim.cli.commands import commands as commands
