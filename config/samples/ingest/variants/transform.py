"""Answers each supplier with the host of its site."""

import json
import sys
from urllib.parse import urlsplit

for row in sys.stdin:
    print(json.dumps({"host": urlsplit(json.loads(row)["site"] or "").hostname}), flush=True)
