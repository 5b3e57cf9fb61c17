import socket
import sys

import pytest

from stream_kde.local import processes


def test_a_port_that_the_system_offers_twice_is_given_out_once(monkeypatch):
    monkeypatch.setattr(processes, "_reserved_port", iter([1, 1, 2]).__next__)
    assert [processes.free_port(), processes.free_port()] == [1, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="systems differ in how they hold a closed connection's port")
def test_the_system_offers_nobody_a_port_that_was_given_out_but_a_server_can_take_it():
    given = {processes.free_port() for _ in range(50)}
    for _ in range(2000):
        with socket.create_server((processes.LOOPBACK, 0)) as listener:
            assert listener.getsockname()[1] not in given
    for port in given:
        processes.require_free_port(port)
