"""One self-contained page about a replay or a comparison."""

from streamuq.report.pages import compare_page, replay_page
from streamuq.report.recorder import Recorder

__all__ = ["Recorder", "compare_page", "replay_page"]
