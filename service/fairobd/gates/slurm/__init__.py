"""The gate's side of Slurm."""

from fairobd.gates.slurm.cluster import Slurm

__all__ = ["Slurm"]
