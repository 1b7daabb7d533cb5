"""load.py FILE: prints the suppliers of an XML file as JSON lines."""

import json
import sys
from xml.etree import ElementTree

for supplier in ElementTree.parse(sys.argv[1]).iter("supplier"):
    print(json.dumps({"id": supplier.get("id"), "name": supplier.findtext("name"), "site": supplier.findtext("site")}))
