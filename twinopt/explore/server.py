"""The page's server, which answers only this machine, and only its own page."""

import os
import socket
import threading
import webbrowser
from collections.abc import Mapping
from pathlib import Path
from types import FrameType

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from twinopt.console import put, say
from twinopt.errors import ConfigError
from twinopt.explore import assets
from twinopt.explore.request import MAX_REQUEST, Request
from twinopt.explore.tab import Tabs

LOOPBACK = "127.0.0.1"
_HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]


class _OwnPageOnly:
    """Another site can reach loopback from the user's browser: directly, which shows in Origin,
    or by pointing its own name here (DNS rebinding), which shows in Host."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        suffix = f":{port}" * (port != 80)  # which browsers leave out
        self.app, self.hosts = app, {LOOPBACK + suffix, "localhost" + suffix}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host = headers.get("host")
        is_own = host in self.hosts and set(headers.getlist("origin")) <= {f"http://{host}"}
        refusal = PlainTextResponse("open the address that twinopt explore printed", 403)
        await (self.app if is_own else refusal)(scope, receive, send)


def _application(files: Mapping[str, tuple[bytes, str]], tabs: Tabs, port: int) -> Starlette:
    async def file(http: HttpRequest) -> Response:
        name = http.path_params.get("name", "index.html")
        if name not in files:
            return PlainTextResponse("there is no such page", 404)
        if name == "examples.json":
            tabs.prepare()
        return Response(files[name][0], media_type=files[name][1])

    async def ask(http: HttpRequest) -> Response:
        try:
            request = msgspec.json.decode(await http.body(), type=Request)
        except (msgspec.DecodeError, UnicodeDecodeError, ClientDisconnect):
            return PlainTextResponse("this is not a request of twinopt's page; reload it", 400)
        answers = tabs.named(request.tab).answers(request)
        afterwards = BackgroundTask(tabs.disconnected, request)  # also run if the connection drops
        return StreamingResponse(answers, media_type="application/x-ndjson", background=afterwards)

    async def leave(http: HttpRequest) -> Response:
        tabs.leave(http.path_params["tab"])
        return Response(status_code=204)

    routes = [
        Route("/", file),
        Route("/ask", ask, methods=["POST"]),
        Route("/leave/{tab}", leave, methods=["POST"]),
        Route("/{name}", file),
    ]
    guard = Middleware(_OwnPageOnly, port=port)
    return Starlette(routes=routes, middleware=[guard], max_body_size=MAX_REQUEST)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, tabs: Tabs) -> None:
        super().__init__(config)
        self.tabs = tabs

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """With the workers gone, every answer ends, so there is nothing to wait for."""
        self.tabs.close()
        super().handle_exit(sig, frame)


def _listening(port: int) -> socket.socket:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = f"port {port} cannot be used ({os.strerror(error.errno or 0)})"
        raise ConfigError(f"{cause}; leave out --port, and a free one is taken") from None
    # Connections inherit this. Without it, a short answer waits 40 ms for its head's receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(config: Path | None, port: int, open_browser: bool) -> None:
    """Until Ctrl-C. Port 0 is any that is free."""
    files, tabs = assets.served_files(config), Tabs()
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        settings = uvicorn.Config(
            _application(files, tabs, port),
            headers=_HEADERS,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            log_level="error",
            timeout_graceful_shutdown=1,
        )
        address = f"http://{LOOPBACK}:{port}/"
        put(address)
        say("the page is at that address; Ctrl-C stops it")
        if open_browser:  # on a thread, as some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        try:
            _Server(settings, tabs).run([listener])
        finally:
            tabs.close()
