"""A web server on loopback that answers as a test tells it to."""

import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Request(BaseHTTPRequestHandler):
    def answer(self, status, body=b"", headers=None, *, length=True):
        self.send_response(status)
        for name, value in {**({"Content-Length": len(body)} if length else {}), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def relay(self, url):
        """Answer what another loopback server answers."""
        connection = HTTPConnection(urlsplit(url).netloc)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while "Transfer-Encoding" in self.headers and not body.endswith(b"0\r\n\r\n"):  # how an empty file is sent
            body += self.rfile.readline()
        connection.request(self.command, self.path, body, dict(self.headers))
        reply = connection.getresponse()
        headers = {name: value for name, value in reply.getheaders() if name.lower() != "transfer-encoding"}
        self.answer(reply.status, reply.read(), {**headers, "Connection": "close"}, length=False)
        connection.close()

    def do_GET(self):
        self.server.seen.append(self)
        self.server.respond(self)

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def unruly_server(respond):
    """Yield a server with its `url`, the requests that it has `seen`, and a `respond` that may be replaced."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as server:
        server.respond, server.seen, server.url = respond, [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
