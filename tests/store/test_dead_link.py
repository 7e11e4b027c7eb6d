import ctypes
import select
import socket
import struct
import sys
import time

import pytest
from sqlalchemy.exc import OperationalError

from fairobd.store.engines import postgres_engine

SO_ATTACH_FILTER, RETURN = 26, 6


def go_deaf(descriptor):
    """A packet filter that keeps nothing, so that no reset arrives either, as with a cut cable."""
    program = ctypes.create_string_buffer(struct.pack("HBBI", RETURN, 0, 0, 0))
    with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as link:
        pointer = struct.pack("HP", 1, ctypes.addressof(program))
        link.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, pointer)


@pytest.mark.soak
@pytest.mark.skipif(sys.platform != "linux", reason="uses a socket filter")
def test_a_quiet_link_that_dies_is_noticed_within_the_lease(postgres):
    _, engine = postgres_engine(postgres.url, writable=True)
    with engine.connect() as connection:
        descriptor = connection.connection.driver_connection.fileno()
        go_deaf(descriptor)
        began = time.monotonic()
        select.select([descriptor], [], [], 10)
        assert 3 < time.monotonic() - began < 5
        with pytest.raises(OperationalError):
            connection.exec_driver_sql("SELECT 1")
