"""Running the file commands in this process, and reading what they wrote."""

import csv
import json
from pathlib import Path
from tempfile import TemporaryDirectory

from click.testing import CliRunner

from streamuq.cli import main

INPUTS = Path(__file__).parent / "files" / "inputs"


def invoke(*arguments, ok=True):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result


def replayed(*arguments):
    """What `--json` prints, with the rows of `--out` under "rows", in the order of their lines."""
    with TemporaryDirectory() as folder:
        out = Path(folder, "out.csv")
        result = json.loads(invoke("replay", *arguments, "--json", "--out", out).stdout)
        with out.open(encoding="utf-8") as file:
            result["rows"] = sorted(csv.DictReader(file), key=lambda row: int(row["line"]))
    return result


def column(result, name, kind=int):
    return [kind(row[name]) for row in result["rows"]]


def overall(result):
    return result["summary"]["overall"]["pairs"], round(result["summary"]["overall"]["mae"], 3)


def write(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path
