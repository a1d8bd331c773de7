"""The examples in the README and the docs run, against a real service where they need one."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from streamuq.cli import main
from streamuq.service.config import load
from streamuq.service.protocol import wire
from tests.replaying import invoke
from tests.support import ROOT, slow_unless

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# These run until they are stopped, or have tests of their own. Their flags are only parsed.
ENDLESS = ("serve", "watch", "demo")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page, language="sh"):
    """The arguments of each `streamuq` line."""
    lines = "".join(blocks(page, language)).replace("\\\n", "").splitlines()
    words = (shlex.split(line.removeprefix("$ "), comments=True) for line in lines)
    return [line[1:] for line in words if line[:1] == ["streamuq"]]


def is_client(arguments):
    return any("--ingest" in option.opts for option in main.commands[arguments[0]].params)


WITH_EXAMPLES = [page for page in PAGES if blocks(page, "python") or commands(page)]
OUTSIDE_GUIDES = [page for page in PAGES if page.parent.name != "guides"]


@pytest.mark.parametrize("page", slow_unless(OUTSIDE_GUIDES, WITH_EXAMPLES), ids=name_of)
def test_examples_run(page, serve, tmp_path, monkeypatch):
    code = "\n".join(blocks(page, "python"))
    finite = [arguments for arguments in commands(page) if arguments[0] not in ENDLESS]
    monkeypatch.chdir(tmp_path)
    for arguments in [["sample", "forecasts.csv"], *(a for a in finite if a[0] == "sample")]:
        invoke(*arguments)
    if wire.INGEST in code or "Client(" in code or any(map(is_client, finite)):
        service = serve()
        code = code.replace(wire.INGEST, service.ingest).replace(wire.PUBLISH, service.publish)
        finite = [[*a, "--ingest", service.ingest] if is_client(a) else a for a in finite]
    if code:
        script = [sys.executable, "-c", code]
        printed = subprocess.check_output(script, cwd=tmp_path, text=True, timeout=200)
        if page == DOCS / "start" / "example.md":
            assert printed == "".join(blocks(page, "text"))
    for arguments in finite:
        invoke(*arguments)


def test_every_command_line_parses():
    for page in PAGES:
        for name, *arguments in commands(page) + commands(page, "console"):
            main.commands[name].make_context(name, arguments)


def test_the_modules_and_files_that_pages_name_exist():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    modules = set(re.findall(r"python -m (simulators[\w.]+)", text))
    assert [module for module in modules if not importlib.util.find_spec(module)] == []
    paths = set(re.findall(r"[` ]((?:streamuq|simulators|tests|deploy)/[\w./@-]*)", text))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_links_lead_somewhere():
    """`make docs` checks anchors too, but does not see the README."""
    for page in PAGES:
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
        assert [target for target in targets if not (page.parent / target).exists()] == [], page


def test_every_page_is_in_the_navigation():
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    listed = {DOCS / path for path in re.findall(r"[\w/-]+\.md", str(navigation))}
    assert listed == set(PAGES[1:])


def test_configuration_examples_load(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        load(tmp_path / "example.toml", {})


def test_the_curl_examples_run(serve):
    environment = os.environ | {"STREAMUQ_HTTP_WRITE_TOKEN": "secret", "no_proxy": "*"}
    service = serve(http="127.0.0.1:*", env=environment)
    [script] = blocks(DOCS / "guides" / "http.md", "bash")
    script = script.replace(f"http://{wire.HTTP}", service.http)
    printed = subprocess.check_output(["bash", "-ec", script], env=environment, text=True)
    kinds = re.findall(r'"type": ?"(\w+)"', printed)
    assert kinds == ["prediction", "prediction", "score", "stats", "prediction"]
