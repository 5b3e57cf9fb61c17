import contextlib
import socket

from stream_kde.web import gate
from tests.support.processes import wait_until
from tests.web.site import Site

HALF = b"GET /healthz HTTP/1.1\r\nHost: loc"


def connect(site, data):
    client = site.enter_context(socket.create_connection(("127.0.0.1", int(site.url.rpartition(":")[2])), timeout=60))
    client.sendall(data)
    return client


def is_closed(client):
    client.setblocking(False)
    with contextlib.suppress(ConnectionError):
        try:
            while client.recv(4096):
                pass
        except BlockingIOError:
            return False
    return True


def test_half_sent_requests_make_way_for_whole_ones(monkeypatch, caplog):
    monkeypatch.setattr(gate, "MOST_CONNECTIONS", 20)
    monkeypatch.setattr(gate, "FIRST_REQUEST_SECONDS", 3600)
    with Site() as site:
        clients = [connect(site, HALF) for _ in range(100)]
        assert site.get("/healthz")[0] == 200
        wait_until(lambda: sum(not is_closed(client) for client in clients) == 19, "the oldest to be closed")
        assert not is_closed(clients[-1])
        assert b" 400 " in connect(site, b"GET /healthz HTTP/1.1\r\n\0: \0\r\n\r\n").recv(100)
    assert not caplog.records


def test_a_request_that_is_never_finished_times_out(monkeypatch):
    monkeypatch.setattr(gate, "FIRST_REQUEST_SECONDS", 1)
    monkeypatch.setattr(gate, "NEXT_REQUEST_SECONDS", 1)
    with Site() as site:
        whole = HALF + b"alhost\r\n"
        clients = [connect(site, data) for data in (b"", HALF, whole + b"\r\n" + HALF)]
        clients.append(connect(site, whole + b"Content-Length: 9\r\n\r\nhalf"))
        wait_until(lambda: all(map(is_closed, clients)), "the connections to be closed")
