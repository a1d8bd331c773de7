"""A service whose status has the mutes that a test gives it, whether or not they have expired."""

import json
import sys
from pathlib import Path

from streamuq.cli import main
from streamuq.service.protocol import wire

encode = wire.encode


def use_stubbed_mutes(monkeypatch, folder, mutes):
    (folder / "mutes.json").write_text(json.dumps(mutes))
    monkeypatch.setattr("tests.support.COMMAND", [sys.executable, "-P", __file__])


def with_mutes(value):
    if isinstance(value, dict) and value.get("type") == "status" and "uptime" in value:
        value = value | {"mutes": json.loads(Path("mutes.json").read_text())}
    return encode(value)


if __name__ == "__main__":
    wire.encode = with_mutes
    main()
