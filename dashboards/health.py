"""Whether the monitor of a live source is at work, for a supervisor and for the banner."""

import time
from typing import Any

from .run import Run

FAULTS = ("stalled", "failed")  # the statuses that starting the server again may mend

_STALE_AFTER = 2.0  # seconds without a frame that has data
_STALLED_AFTER = 60.0  # seconds without any frame; a source that is silent still makes empty ones
_DESIGN_STALLED_AFTER = 600.0  # seconds, likewise, until the operating point is learnt, since a design may be under way


def health(run: Run | None) -> dict[str, Any]:
    """Return the answer to GET /health. `run` is that of the live source, if there is one."""
    if run is None:
        return {"status": "ready", "frames": 0, "events": 0}
    return {"status": live_status(run), "frames": run.frames_with_data, "events": run.event_count}


def live_status(run: Run) -> str:
    """Return "waiting", "starting", "learning", "watching" or "stale", or else one of the FAULTS.

    It goes by the clock too, since the detector's own status stands still when its thread does.
    """
    if run.finished:
        return "failed"
    now = time.monotonic()
    patience = _DESIGN_STALLED_AFTER if run.status == "learning" else _STALLED_AFTER
    if now - run.active_at > patience:
        return "stalled"
    if run.playback is None:
        return "waiting" if run.absence else "starting"
    if now - run.data_at > _STALE_AFTER:
        return "stale"
    return run.status
