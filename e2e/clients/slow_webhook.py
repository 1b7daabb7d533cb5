"""slow_webhook.py HOST PORT: takes a second to answer each POST."""

import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Slow(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        time.sleep(1)
        self.send_response(204)
        self.end_headers()


ThreadingHTTPServer((sys.argv[1], int(sys.argv[2])), Slow).serve_forever()
