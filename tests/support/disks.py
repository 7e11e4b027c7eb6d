"""A full disk, imitated by a limit on the size of files."""

import resource
import sys
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def room_for(size):
    """No file of this process, or of one that it starts, can grow beyond `size` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Python would leave a cut-off .pyc file, and fail on it ever after.
    with (
        patch.object(sys, "dont_write_bytecode", True),
        patch.dict("os.environ", PYTHONDONTWRITEBYTECODE="1"),
    ):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
