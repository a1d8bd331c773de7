"""The examples in the README and the docs run, against a real service where they need one."""

import re
import shlex
import subprocess
import sys

import pytest

from streamuq.service.config import load
from tests.support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These run until they are stopped, or have tests of their own.
ENDLESS = ("serve", "watch", "demo")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or blocks(p, "sh")], ids=lambda p: p.name
)
def test_examples_run(page, serve, tmp_path):
    service = serve()
    simulate = [sys.executable, "-m", "simulators.generators.streams", "gamma", "--rows", "300"]
    (tmp_path / "forecasts.csv").write_bytes(subprocess.check_output(simulate, cwd=ROOT))

    def local(text):
        text = text.replace("tcp://127.0.0.1:5555", service.ingest)
        return text.replace("tcp://127.0.0.1:5556", service.publish)

    if code := "\n".join(blocks(page, "python")):
        subprocess.run([sys.executable, "-c", local(code)], cwd=tmp_path, check=True, timeout=200)
    for line in "\n".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(local(line), comments=True) or [""]
        if program == "streamuq":
            if arguments[0] in ENDLESS:
                arguments.append("--help")
            elif "--ingest" in run(arguments[0], "--help").stdout:
                arguments += ["--ingest", service.ingest]
            run(*arguments, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_configuration_examples_load(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        load(tmp_path / "example.toml", {})
