"""`streamuq replay`."""

import codecs
import json
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from streamuq._stored import replacing
from streamuq.cli import terminal
from streamuq.cli.options import (
    MAX_DELAY,
    column_flags,
    config_flag,
    delay_flag,
    file_argument,
    settings_flags,
)
from streamuq.cli.terminal import number, percent
from streamuq.errors import InputError

# With no service to keep small, far more pairs can be held for the exact decomposition.
_HISTORY = 100_000
_ALERTS_SHOWN = 8


@click.command()
@file_argument
@column_flags
@delay_flag
@config_flag
@settings_flags
@click.option("--json", "as_json", is_flag=True, help="Print the full statistics as JSON.")
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="Write each prediction to a CSV."
)
def replay(
    file: Path,
    columns: dict[str, Any],
    delay: int | timedelta,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
    out: Path | None,
) -> None:
    """Run FILE through the engine, as if it were live, and summarise the result."""
    from streamuq.files import replay as replaying
    from streamuq.files.predictions import PredictionWriter
    from streamuq.service.config import load

    if out and out.resolve() in (file.resolve(), columns.get("outcomes", file).resolve()):
        raise InputError("--out would overwrite the file that is being read")
    aged = load(config, {"defaults": settings}).profile.defaults.max_age
    reader = terminal.open_reader(file, columns, bool(aged) or not isinstance(delay, int), as_json)
    held = delay if isinstance(delay, int) else reader.rows_within(delay.total_seconds())
    waiting = 10_000 + 2 * min(held, MAX_DELAY)
    roomy = {"history": _HISTORY, "max_waiting": waiting, "max_streams": 10**9}
    profile = load(config, {"defaults": settings}, {"defaults": roomy}).profile
    chosen = profile.defaults
    with ExitStack() as stack:
        writer = None
        if out:
            binary = stack.enter_context(replacing(out))
            writer = PredictionWriter(codecs.getwriter("utf-8")(binary), chosen.levels)
        streams, alerts = replaying.replay(terminal.with_progress(reader), profile, delay, writer)
        if not streams:
            reasons = terminal.skipped_lines(reader)
            raise InputError("; ".join([f"{file} has no row with a forecast", *reasons]))
    if as_json:
        result = {"streams": streams, "alerts": alerts, "skipped": reader.skipped.summary()}
        click.echo(json.dumps(result, allow_nan=False))
        return
    lag = f"{delay:,}" if isinstance(delay, int) else f"{delay.total_seconds() / 3600:g}h"
    click.echo(f"Method {chosen.method}, window {chosen.window:,}, delay {lag}\n")
    _print_summary(streams, chosen.coverage)
    advised = [(name, stats["advice"]) for name, stats in streams.items() if stats["advice"]]
    for name, advice in advised[:_ALERTS_SHOWN]:
        click.echo(terminal.printable(f"{name}: {advice}"))
    failing = [
        (name, s["local"]["failures"][0])
        for name, s in streams.items()
        if s["local"] and s["local"]["failures"]
    ]
    for name, worst in failing[:_ALERTS_SHOWN]:
        covered = f"without the features, intervals covered {worst['coverage']:.0%}"
        click.echo(terminal.printable(f"{name}: {covered} where {worst['where']}."))
    _print_alerts(alerts)
    for line in terminal.skipped_lines(reader):
        click.echo(line)


def _print_summary(streams: dict[str, dict[str, Any]], coverage: float) -> None:
    scores, parts = [], []
    for name, stats in streams.items():
        scores.append(
            [
                *(name, f"{stats['pairs']:,}", number(stats["mae"]), number(stats["crps"])),
                *(percent(stats["skill"]), percent(stats["coverage"]), number(stats["width"])),
                percent(stats["band_coverage"]),
            ]
        )
        point = stats["decomposition"]["point"] or {}
        split = [number(point.get(part)) for part in ("mcb", "dsc", "unc")]
        parts.append([name, number(stats["cpa"], 3), *split])
    headings = ["stream", "pairs", "MAE", "CRPS", "skill", "covered", "width", "band covered"]
    out = terminal.console()
    out.print(terminal.table(headings, scores))
    out.print(
        "\nSkill is how far the CRPS of the distributions is below the MAE of the point forecasts. "
        f"Coverage and width are those of the {100 * coverage:g}% intervals.\n"
    )
    out.print(terminal.table(["point forecast", "CPA", "MCB", "DSC", "UNC"], parts))
    out.print("\nMAE = MCB (miscalibration) - DSC (discrimination) + UNC (uncertainty).")


def _print_alerts(alerts: list[dict[str, Any]]) -> None:
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    ends = {(a["stream"], a["episode"]): a for a in alerts if a["state"] == "resolved"}
    click.echo(f"\nAlerts: {len(fired) or 'none'}")
    for alert in fired[-_ALERTS_SHOWN:]:
        end = ends.get((alert["stream"], alert["episode"]))
        click.echo(f"  {terminal.alert_title(alert)}, {terminal.alert_ending(end)}")
        click.echo(click.wrap_text(terminal.printable(alert["message"]), 96, "    ", "    "))
    if len(fired) > _ALERTS_SHOWN:
        click.echo(f"  These are the last {_ALERTS_SHOWN}; --json lists them all.")
