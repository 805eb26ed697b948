"""A webhook on loopback, for tests."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


@contextmanager
def receiver(status_for=lambda news: 204):
    """Yield its `url`, the `requests` that came, and the news that it has `taken`. `status_for` may block."""
    hook = SimpleNamespace(requests=[], taken=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            news = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            hook.requests.append(self)
            status = status_for(news)
            if status < 300:
                hook.taken.append(news)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def do_GET(self):
            hook.requests.append(self)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        hook.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield hook
        finally:
            server.shutdown()
