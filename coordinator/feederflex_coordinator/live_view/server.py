"""A read-only HTTP server. Each request has a thread, so a stalled one holds up only itself."""

import contextlib
import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

from feederflex_coordinator.live_view.access import Access
from feederflex_coordinator.live_view.settings import DashboardTable, host_and_port
from feederflex_physics.errors import RunError

MAX_CONNECTIONS = 64
MAX_CONNECTION_S = 30
# Threads share the interpreter with the control loop, so further requests wait their turn.
MAX_REQUESTS_PER_S = 100
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:;"
    " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_ALWAYS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
}
_log = logging.getLogger(__name__)


class Answer(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = {}


# From a request's path and headers.
Site = Callable[[str, Message], Answer]


class WebServer(ThreadingTCPServer):
    daemon_threads = True
    # On Windows the option would let two servers share a port.
    allow_reuse_address = os.name == "posix"
    request_queue_size = 2 * MAX_CONNECTIONS

    def __init__(self, table: DashboardTable, site: Site) -> None:
        self.access, self.site = Access(table), site
        self._opened_s: dict[socket.socket, float] = {}
        self._lock = threading.Lock()
        host, port = host_and_port(table.listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise RunError(
                f"dashboard: cannot listen on {table.listen}: {error.strerror}"
            ) from None

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock:
            self._opened_s[request] = time.monotonic()
        super().process_request(request, client_address)
        time.sleep(1 / MAX_REQUESTS_PER_S)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._opened_s.pop(request, None)
        super().shutdown_request(request)

    def service_actions(self) -> None:
        """The oldest connection gives way, so stalled ones never shut a new one out."""
        self._hang_up(time.monotonic() - MAX_CONNECTION_S, MAX_CONNECTIONS)

    def server_close(self) -> None:
        super().server_close()
        self._hang_up(time.monotonic(), 0)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any time
            _log.exception("dashboard.failed")

    def _hang_up(self, before_s: float, keep: int) -> None:
        with self._lock:
            for connection, opened_s in list(self._opened_s.items()):
                if opened_s < before_s or len(self._opened_s) > keep:
                    del self._opened_s[connection]
                    with contextlib.suppress(OSError):
                        connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    server_version, sys_version = "feederflex", ""

    def do_GET(self) -> None:
        answer = self._answer()
        self.send_response(answer.status)
        about = {"Content-Type": answer.content_type, "Content-Length": str(len(answer.body))}
        for name, value in {**_ALWAYS, **about, **answer.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(answer.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged, since one may hold the token."""

    def _answer(self) -> Answer:
        access, path = self.server.access, self.path.partition("?")[0]
        if not access.knows_host(self.headers.get("Host", "")):
            return Answer(b"Use localhost, or set a token.\n", status=HTTPStatus.FORBIDDEN)
        # The health check tells nothing of the homes, and probes seldom have secrets.
        if path != "/healthz" and not access.admits(self.headers.get("Authorization", "")):
            return Answer(
                b"Give the token as the password, with any user name.\n",
                status=HTTPStatus.UNAUTHORIZED,
                headers={"WWW-Authenticate": 'Basic realm="feederflex"'},
            )
        return self.server.site(path, self.headers)
