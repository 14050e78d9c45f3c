"""Ports of the loopback on which nothing listens."""

import socket

HOST = "127.0.0.1"


def free_port():
    with socket.create_server((HOST, 0)) as taken:
        return taken.getsockname()[1]


def free_address():
    return f"{HOST}:{free_port()}"
