"""How many CPUs, GPUs or nodes one pod of a Job takes, as Kubernetes' scheduler counts them."""

import re
from collections.abc import Callable

from fairobd.gates.kubernetes.api import Json

_QUANTITY = re.compile(r"(.*?)([numkMGTPE]|[KMGTPE]i|)")
_FACTORS = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_FACTORS |= {letter: 1000.0**power for power, letter in enumerate("kMGTPE", 1)}
_FACTORS |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)}
_WHOLE_GPU = re.compile(r".+/gpu(\.shared)?|gpu\.intel\.com/(i915|xe)|habana\.ai/gaudi")
_SLICE_OF_A_GPU = re.compile(r"nvidia\.com/mig-(\d)g\..+")
_SLICES_IN_A_GPU = 7


def size_of_pod(pod: Json, resource: str) -> float:
    if resource == "node":
        return 1
    if resource == "gpu":
        return _most_at_once(pod, _gpus)
    # A pod that asks for no CPU still uses some.
    return _cpus(pod) or _most_at_once(pod, _cpus) or 1


def _most_at_once(pod: Json, amount_of: Callable[[Json], float]) -> float:
    """Init containers run one by one, beside the sidecars that were started before them."""
    sidecars = most = 0.0
    for container in pod.get("initContainers", ()):
        most = max(most, sidecars + amount_of(container))
        if container.get("restartPolicy") == "Always":
            sidecars += amount_of(container)
    return max(most, sidecars + sum(map(amount_of, pod["containers"])))


def _cpus(holder: Json) -> float:
    return _number(_asked_by(holder).get("cpu", "0"))


def _gpus(container: Json) -> float:
    total = 0.0
    for name, quantity in _asked_by(container).items():
        if _WHOLE_GPU.fullmatch(name):
            total += _number(quantity)
        elif part := _SLICE_OF_A_GPU.fullmatch(name):
            total += _number(quantity) * int(part[1]) / _SLICES_IN_A_GPU
    return total


def _asked_by(holder: Json) -> dict[str, str]:
    resources = holder.get("resources", {})
    return {**resources.get("limits", {}), **resources.get("requests", {})}


def _number(quantity: str) -> float:
    parts = _QUANTITY.fullmatch(quantity)
    assert parts
    return float(parts[1]) * _FACTORS[parts[2]]
