"""`streamuq replay`."""

import json
from pathlib import Path
from typing import Any

import click
from rich.table import Table

from streamuq._durations import Span
from streamuq.batch import alert_text
from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    files_argument,
    settings_flags,
)
from streamuq.cli.running import OUTPUT, Task, replayed, report_flag, worker_flags, write_page
from streamuq.cli.terminal import number, percent

_ALERTS_SHOWN, _STREAMS_SHOWN = 8, 40
_ERRORS = "mase", "rmse", "bias", "pinball"


@click.command()
@files_argument
@column_flags
@delay_flag
@config_flag
@settings_flags
@click.option("--json", "as_json", is_flag=True, help="Print the full statistics as JSON.")
@click.option("--out", type=OUTPUT, help="Write each prediction to a CSV, Parquet or xlsx file.")
@report_flag
@worker_flags
def replay(
    file: tuple[Path, ...],
    columns: dict[str, Any],
    delay: Span,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
    out: Path | None,
    report: Path | None,
    workers: dict[str, Any],
) -> None:
    """Run FILE, or a folder, through the engine as if it were live, and summarise the result."""
    task = Task(file, columns, delay, config, settings, workers)
    task.check_outputs(out=out, report=report)
    run = task.open(as_json)
    if report:
        from streamuq.report import Recorder, replay_page

        with Recorder() as recorder:
            result = replayed(run, out, recorder)
            write_page(report, replay_page(task.title, recorder, result))
    else:
        result = replayed(run, out, None)
    if as_json:
        click.echo(json.dumps(result, allow_nan=False))
    else:
        chosen = run.profile.defaults
        lag = f"{delay.size:,.0f}" if delay.unit == "step" else delay
        click.echo(f"Method {chosen.method}, window {chosen.window:,}, delay {lag}\n")
        alerts = alert_text.in_hindsight(result["alerts"])
        _print_summary(result, alerts, chosen.coverage)
        if models := result["summary"].get("models"):
            click.echo()
            terminal.print_models(models, run.is_binary)
        _print_local_failures(result["streams"])
        _print_alerts(alerts)
    terminal.closing_notes(run.reader, result["notes"], as_json)


def _print_verdict(result: dict[str, Any], alerts: list[dict[str, Any]]) -> None:
    """Print the verdict with its next step, and under it the advice for single streams."""
    from streamuq.batch.fleet import wording

    streams, verdict = result["streams"], result["summary"]["verdict"]
    # Scores that bad data has spoiled say nothing about the method.
    spoiled = {alert["stream"] for alert in alerts if alert["kind"] == alert_text.BAD_DATA}
    advised = [
        name
        for name, s in streams.items()
        if s["advice"] and s["horizon"] is None and name not in spoiled
    ]
    step = wording.step(verdict, result["advice"], bool(spoiled), bool(advised))
    terminal.paragraph(wording.paragraph(verdict, step))
    texts = alert_text.without_repeats(streams[name]["advice"] for name in advised)
    for name, advice in zip(advised[:_ALERTS_SHOWN], texts, strict=False):
        terminal.paragraph(f"{name}: {advice}")


def _print_local_failures(streams: dict[str, dict[str, Any]]) -> None:
    failing = [
        (name, s["local"]["failures"][0])
        for name, s in streams.items()
        if s["local"] and s["local"]["failures"]
    ]
    for name, worst in failing[:_ALERTS_SHOWN]:
        covered = f"without the features, intervals covered {worst['coverage']:.0%}"
        click.echo(terminal.printable(f"{name}: {covered} where {worst['where']}."))


def _scores(heading: str, rows: dict[str, dict[str, Any]]) -> Table:
    return terminal.table(
        [heading, "pairs", "MAE", "CRPS", "skill", "covered", "width", "band covered"],
        (
            [
                *(name, f"{stats['pairs']:,}", number(stats["mae"]), number(stats["crps"])),
                *(percent(stats["skill"]), percent(stats["coverage"]), number(stats["width"])),
                percent(stats["band_coverage"]),
            ]
            for name, stats in rows.items()
        ),
    )


def _errors(rows: dict[str, dict[str, Any]]) -> Table:
    return terminal.table(
        ["errors", "WAPE", "MASE", "RMSE", "bias", "pinball"],
        (
            [name, percent(own["wape"]), *(number(own[k]) for k in _ERRORS)]
            for name, own in rows.items()
        ),
    )


def _print_summary(result: dict[str, Any], alerts: list[dict[str, Any]], coverage: float) -> None:
    from streamuq.batch import kinds, summary

    out, overall = terminal.console(), result["summary"]["overall"]
    shown = summary.weakest(result["streams"], _STREAMS_SHOWN)
    is_whole = len(shown) == overall["streams"]
    together = {f"all {overall['streams']:,} streams": overall} if overall["streams"] > 1 else {}
    streams = shown | together if is_whole else together
    out.print(_scores("stream", streams))
    if horizons := summary.horizon_rows(result["streams"]):
        out.print("", _scores("horizon", horizons))
    out.print("", _errors(streams | {f"horizon {label}": own for label, own in horizons.items()}))
    out.print()
    terminal.assumed(result)
    _print_verdict(result, alerts)
    out.print(
        "\nSkill is how far the CRPS of the distributions is below the MAE of the point forecasts. "
        f"Coverage and width are those of the {100 * coverage:g}% intervals.\n"
        "Bias is forecast less outcome.\n"
    )
    for text in kinds.paragraphs(result["summary"]):
        terminal.paragraph(text)
        out.print()
    if not is_whole:
        out.print(_scores("least skill", shown), "\n--json lists every stream.")
        return
    parts = []
    for name, stats in shown.items():
        point = stats["decomposition"]["point"] or {}
        split = [number(point.get(part)) for part in ("mcb", "dsc", "unc")]
        parts.append([name, number(stats["cpa"], 3), *split])
    out.print(terminal.table(["point forecast", "CPA", "MCB", "DSC", "UNC"], parts))
    out.print("\nMAE = MCB (miscalibration) - DSC (discrimination) + UNC (uncertainty).")


def _print_alerts(alerts: list[dict[str, Any]]) -> None:
    fired = sum(alert["state"] == "firing" for alert in alerts)
    click.echo(f"\nAlerts: {fired or 'none'}")
    for alert, end, text in alert_text.listing(alerts, _ALERTS_SHOWN):
        ending = terminal.alert_ending(end)
        title = terminal.alert_title(alert | {"stream": alert_text.owner(alert)})
        click.echo(f"  {title}" if alert_text.is_momentary(alert) else f"  {title}, {ending}")
        click.echo(click.wrap_text(terminal.printable(text), 96, "    ", "    "))
    if fired > _ALERTS_SHOWN:
        click.echo(f"  These are the {_ALERTS_SHOWN} that matter most; --json lists them all.")
