from unittest.mock import MagicMock

from stream_kde.local import processes


def test_a_port_that_the_system_offers_twice_is_given_out_once(monkeypatch):
    listener = MagicMock()
    listener.__enter__().getsockname.side_effect = [("", 1), ("", 1), ("", 2)]
    monkeypatch.setattr(processes.socket, "create_server", lambda address: listener)
    assert [processes.free_port(), processes.free_port()] == [1, 2]
