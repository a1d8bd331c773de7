"""`streamuq replay`."""

import json
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    file_argument,
    settings_flags,
)
from streamuq.cli.running import OUTPUT, Task, report_flag, worker_flags, write_page
from streamuq.cli.terminal import number, percent

_ALERTS_SHOWN = 8


@click.command()
@file_argument
@column_flags
@delay_flag
@config_flag
@settings_flags
@click.option("--json", "as_json", is_flag=True, help="Print the full statistics as JSON.")
@click.option("--out", type=OUTPUT, help="Write each prediction to a CSV.")
@report_flag
@worker_flags
def replay(
    file: Path,
    columns: dict[str, Any],
    delay: int | timedelta,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
    out: Path | None,
    report: Path | None,
    workers: dict[str, Any],
) -> None:
    """Run FILE through the engine, as if it were live, and summarise the result."""
    task = Task(file, columns, delay, config, settings, workers)
    task.check_outputs(out=out, report=report)
    reader, profile = task.open(as_json)
    if report:
        from streamuq.report import Recorder, replay_page

        result = task.replay(reader, profile, out, recorder := Recorder())
        write_page(report, replay_page(file.name, recorder, result))
    else:
        result = task.replay(reader, profile, out, None)
    streams, alerts, chosen = result["streams"], result["alerts"], profile.defaults
    if as_json:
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
