"""manual.py BINARY: checks the YAML and the links in the docs, and the samples against the schema for editors."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft7Validator

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads((ROOT / "config/schema.json").read_text())


def documents(text: str) -> list[Any]:
    """With times as text, as Kubernetes reads them."""
    return [json.loads(json.dumps(document, default=str)) for document in yaml.safe_load_all(text)]


def objects(schema: Any) -> Iterator[Any]:
    if isinstance(schema, dict) and schema.get("additionalProperties") is False:
        yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else []:
        yield from objects(inner)


def fits_somewhere(excerpt: Any) -> bool:
    """An excerpt shows some fields of one object, or is a list of such."""
    if isinstance(excerpt, list):
        return all(map(fits_somewhere, excerpt))
    fields = excerpt.get("spec", excerpt)
    return any(Draft7Validator(part | {"required": []}).is_valid(fields) for part in objects(SCHEMA))


def misfits(text: str) -> Iterator[str]:
    return (error.message for document in documents(text) for error in Draft7Validator(SCHEMA).iter_errors(document))


def faults_of_yaml(block: str) -> Iterator[str]:
    if block.startswith("apiVersion"):
        yield from misfits(block)
        validate = [sys.argv[1], "validate", "-f", "-"]
        checked = subprocess.run(validate, input=block, text=True, capture_output=True, check=False)
        yield from [checked.stderr] if checked.returncode else []
    # A test case is no resource.
    elif not block.startswith("manifests:") and not all(map(fits_somewhere, documents(block))):
        yield f"no object has the fields {block}"


def anchors(page: Path) -> set[str]:
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def faults_of_page(page: Path) -> Iterator[str]:
    text = page.read_text()
    for block in re.findall(r"(?s)```yaml\n(.*?)```", text):
        yield from faults_of_yaml(block)
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"the link to {path}#{anchor} leads nowhere"


def main() -> None:
    samples = [*ROOT.glob("config/samples/*/*.yaml")]
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("config/samples/*/README.md")]
    faults = [f"{sample}: {fault}" for sample in samples for fault in misfits(sample.read_text())]
    faults += [f"{page}: {fault}" for page in pages for fault in faults_of_page(page)]
    misspelt = (ROOT / "config/samples/hello/hello.yaml").read_text().replace("format:", "fromat:")
    if not any(misfits(misspelt)) or fits_somewhere({"fromat": "csv"}):
        faults.append("the schema takes a misspelt field")
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
