"""What a `segment` alert says."""

import numpy as np

from streamuq._checks import Floats
from streamuq.monitor.change_findings import what_changed
from streamuq.monitor.findings import Finding
from streamuq.monitor.reference import Reference
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments.conditions import Where, described

KIND = "segment"


def finding_of(
    where: Where,
    reference: Reference,
    changed: tuple[Floats, Floats],
    evidence: float,
    is_binary: bool,
) -> Finding:
    """The finding that a segment has changed.

    `changed` are the segment's rows since the onset, and their errors.
    """
    rows, errors = changed
    covered = rows[~np.isnan(rows[:, r.COVERED]), r.COVERED]
    before, after = ([float(e.mean()), float(e.std())] for e in (reference.values, errors))
    kind = "spread" if reference.of_sizes else "bias"
    detail, what = what_changed(kind, reference.side > 0, before, after, is_binary)
    coverage = float(covered.mean()) if len(covered) else None
    figures = {
        "where": where,
        "log_likelihood_ratio": evidence,
        "shift": reference.side * float(reference.scores(errors).mean()),
        "mean_error": after[0],
        "mean_error_before": before[0],
        "error_deviation": after[1],
        "error_deviation_before": before[1],
        "coverage": coverage,
        "pairs": len(rows),
    }
    text = f"Where {described(where)}, {what[0].lower()}{what[1:]} "
    if coverage is not None and not is_binary:
        text += f"The intervals covered {coverage:.0%} of its last {len(covered)} outcomes. "
    text += "Check the upstream model and the data for this segment."
    return Finding(KIND, detail, int(rows[0, r.TICKET]), figures, text)


def put_down_to(finding: Finding, where: Where) -> None:
    """Let a finding about the whole window name the segment behind it, in place of its advice."""
    finding.evidence["where"] = where
    finding.message = (
        f"{finding.message.partition('. ')[0]}. It comes from the pairs where {described(where)}. "
        "Check the upstream model and the data for this segment."
    )
