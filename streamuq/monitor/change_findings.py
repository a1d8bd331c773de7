"""From a change in the errors to a finding, and whether that is news."""

from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.changes import Change
from streamuq.monitor.findings import Finding

_ADVICE = (
    "Check the upstream model and the data. Predictions will adapt as the window turns over, "
    "or sooner with alerts.forget."
)


_OF_PROBABILITIES = {
    "too_low": "Probabilities have turned too low: the event happens more often than they say.",
    "too_high": "Probabilities have turned too high: the event happens less often than they say.",
    "too_narrow": "Probabilities have turned too sure: they are wrong more often than they say.",
    "too_wide": "Probabilities have turned too timid: they are right more often than they say.",
}


def what_changed(
    kind: str, rising: bool, before: list[float], after: list[float], is_binary: bool
) -> tuple[str, str]:
    """A `bias` or `spread` finding's detail and first sentence, from the means and deviations.

    If it `is_binary`, the change is one in the PITs of probabilities.
    """
    if kind == "bias":
        detail = "too_low" if rising else "too_high"
        what = (
            f"Forecasts have turned {detail.replace('_', ' ')}: outcome minus forecast "
            f"averages {after[0]:.4g}, and was {before[0]:.4g}."
        )
    else:
        detail = "too_narrow" if rising else "too_wide"
        what = (
            f"Predictions have turned {detail.replace('_', ' ')}: the errors' standard deviation "
            f"is {after[1]:.4g}, and was {before[1]:.4g}."
        )
    return detail, _OF_PROBABILITIES[detail] if is_binary else what


def finding_of(change: Change, pairs: int, is_binary: bool) -> Finding:
    (mean, deviation), (new_mean, new_deviation) = change.before, change.after
    detail, what = what_changed(change.kind, change.rising, change.before, change.after, is_binary)
    evidence = {
        "log_likelihood_ratio": change.evidence,
        "shift": change.shift,
        "spread": change.spread,
        "mean_error": new_mean,
        "mean_error_before": mean,
        "error_deviation": new_deviation,
        "error_deviation_before": deviation,
        "pairs": pairs - change.onset,
    }
    return Finding(change.kind, detail, change.onset, evidence, f"{what} {_ADVICE}")


def is_news(change: Change, finding: Finding, open_one: Finding, options: AlertOptions) -> bool:
    """Whether a change deserves an alert beside the open one.

    While the window is still adapting to one change, lesser ones belong to its episode.
    """
    if finding.kind != open_one.kind:
        return finding.kind == "bias" or change.marked or open_one.kind not in options.kinds
    if finding.kind == "bias" and finding.detail != open_one.detail:
        return True
    return change.marked and change.verdict is None
