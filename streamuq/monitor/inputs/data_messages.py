"""What an alert on bad data says."""

from typing import Any

from streamuq.monitor.inputs import implausible


def describe(detail: str, evidence: dict[str, Any]) -> str:
    pairs = len(evidence["ids"])
    if detail == "stuck":
        kind = "codes for a missing value" if implausible.is_code(evidence["value"]) else "that"
        stuck = f"{evidence['of'].capitalize()} are stuck at {evidence['value']:.6g}"
        return f"{stuck}: the last {pairs} were all {kind}."
    if detail == "units":
        return (
            f"The {evidence['of']} seem to have another unit: they are about "
            f"{float(format(evidence['factor'], '.2g')):g} times what they were."
        )
    low, high = evidence["usual"]
    others = f", and {pairs - 1} more after it" if pairs > 1 else ""
    return (
        f"The {evidence['of']} {evidence['value']:.6g} is absurd{others}: "
        f"earlier ones ran from {low:.5g} to {high:.5g}."
    )
