"""The gate for Kubernetes' Jobs."""

from fairobd.gates.kubernetes.scheduler import Kubernetes

__all__ = ["Kubernetes"]
