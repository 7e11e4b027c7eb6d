"""The releases of Kubernetes on which a Job must not be suspended once it was let go."""

import re

# Before these patches, the server refuses every change to a resumed Job's status, so it never ends.
# See https://github.com/kubernetes/kubernetes/issues/134521.
_FIRST_GOOD_PATCH = {32: 10, 33: 6, 34: 2}


def note_on_resuming(version: str) -> str | None:
    """Why no Job may be suspended again on this server, if that is so."""
    parts = re.match(r"v1\.(\d+)\.(\d+)", version)
    if not parts or int(parts[2]) >= (good := _FIRST_GOOD_PATCH.get(int(parts[1]), 0)):
        return None
    return (
        f"no Job is paused or held again, since on Kubernetes {version} a resumed Job may never "
        f"finish. Upgrade to 1.{parts[1]}.{good} or later, and restart the gate"
    )
