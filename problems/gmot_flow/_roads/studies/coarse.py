"""What a study or a comparison says first when its step is too coarse for the links."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gmot_flow._roads.rounding import WARNING_OPENS
from gmot_flow._roads.units import spelled

_WORD = "Step too coarse:"


def coarse_step(summary: dict[str, Any]) -> dict[str, Any] | None:
    """Return the summary's `coarse_step`. For a folder of an earlier release, infer it."""
    if "coarse_step" in summary:
        return summary["coarse_step"]
    if any(warning.startswith(WARNING_OPENS) for warning in summary["warnings"]):
        return {"use_step": "auto", "use_step_minutes": None, "command": None}
    return None


def study_verdict(summary: dict[str, Any], *, on_page: bool) -> tuple[str, str]:
    """Return the words that open a study whose step is too coarse, and the sentence after them."""
    coarse, step = summary["coarse_step"], spelled(summary["step_minutes"])
    sentence = f"steps of {step} distort the links' times, so do not quote these figures."
    if coarse["command"]:
        return _WORD, f"{sentence} Run this instead: {_typed(coarse['command'], on_page)}"
    if option := coarse["use_step"]:
        return _WORD, f'{sentence} Solve again with --step {option} (step="{option}").'
    return _WORD, f"{sentence} The warning on rounding says what can be done."


def comparison_verdict(
    summaries: Sequence[dict[str, Any]], *, on_page: bool
) -> tuple[str, str] | None:
    """Return the same for a comparison, or None unless a study's step is too coarse."""
    if not (coarse := [found for found in map(coarse_step, summaries) if found]):
        return None
    steps = dict.fromkeys(spelled(s["step_minutes"]) for s in summaries if coarse_step(s))
    sentence = (
        f"steps of {' and '.join(steps)} distort the links' times, so the real change may be far "
        "from the one below. Do not quote it."
    )
    if not all(found["use_step"] for found in coarse):
        return _WORD, f"{sentence} The studies' warnings on rounding say what can be done."
    option = min(coarse, key=lambda found: found["use_step_minutes"] or float("inf"))["use_step"]
    sentence += f' Solve both again with --step {option} (step="{option}"), and compare those'
    commands = [
        _typed(c["command"], on_page) for c in coarse if c["command"] and c["use_step"] == option
    ]
    if len(commands) < len(summaries):
        return _WORD, f"{sentence}."
    return _WORD, f"{sentence}: {' && '.join(commands)}"


def _typed(words: Sequence[str], on_page: bool) -> str:
    """Join a command's words as a shell takes them. On a page, files lose their folders."""
    if on_page:
        words = [_without_folders(word) for word in words]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _without_folders(word: str) -> str:
    option, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
    is_path = Path(value).is_absolute() or (os.path.exists(value) and Path(value).name)
    return option + equals + (Path(value).name if is_path else value)
