"""A hypothesis's history: the changes that made it, and the causes that it knows of without tracking them."""

from typing import Any, NamedTuple, TypeVar, cast

from .. import priors
from ..causes.readout import UNEXPLAINED
from ..intake.announcements import Announcement
from .tracks import Track

NEVER = -(10**9)  # the frame of something that has not happened
LOST = "lost"  # the label of the change by which a hypothesis that no packet fits starts afresh
CLEARED = "cleared"  # the label of the change by which it goes on after a deep short circuit


class Incident(NamedTuple):
    """A cause without a track, such as a trip. Times are frames."""

    kind: str
    start: int
    stop: int | None = None
    branch: int | None = None
    machine: int | None = None
    places: dict[int, float] | None = None  # of a short circuit: the probability of each node
    remark: str = ""  # for its event, on what is not known of its beginning or its end


_Cause = TypeVar("_Cause", bound=Track | Incident)


def remarked(cause: _Cause, frame: int, if_begun: str, if_ended: str) -> _Cause:
    """Return a cause with one of these remarks, if it began or ended at this frame."""
    if frame not in (cause.start, cause.stop):
        return cause
    return cast(_Cause, cause._replace(remark=if_begun if frame == cause.start else if_ended))


class Entry(NamedTuple):
    """One change in a history. Changes that tell the same have one label, whatever their onsets."""

    label: str
    onset: int


class History(NamedTuple):
    """Hypotheses with equal `changes` are the same hypothesis."""

    changes: tuple[Entry, ...] = ()  # the last few
    proposals: tuple[Any, ...] = ()  # the `Proposal`s behind them, to be made again after an earlier change
    proposed_at: int = 0  # the frame at which the search made this hypothesis
    returned_at: int = NEVER  # the frame at which it believed a packet again after the last long outage
    past: tuple[Track | Incident, ...] = ()  # deleted tracks, trips, and what could not be explained
    fulfilled: tuple[Announcement, ...] = ()  # the announcements that have come true

    @property
    def last_onset(self) -> int:
        return self.changes[-1].onset if self.changes else NEVER

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(change.label for change in self.changes)

    @property
    def earliest_revisable(self) -> int:
        """The frame before which no change can be inserted, since what followed could not be made again."""
        has_forgotten = len(self.proposals) == priors.REMEMBERED_PROPOSALS
        return max(self.returned_at, self.proposals[0].onset if has_forgotten else 0)

    def with_change(self, label: str, onset: int) -> "History":
        changes = (*self.changes, Entry(label, onset))
        return self._replace(changes=changes[-priors.REMEMBERED_CHANGES :])

    def with_proposal(self, proposal: Any) -> "History":
        proposals = (*self.proposals, proposal)[-priors.REMEMBERED_PROPOSALS :]
        return self.with_change(proposal.label, proposal.onset)._replace(proposals=proposals)

    def proposed(self, frame: int) -> "History":
        return self._replace(proposed_at=frame)

    def returned(self, frame: int) -> "History":
        return self._replace(returned_at=frame)

    def settled(self) -> "History":
        """Return it without the proposals, which hold much memory and will not be made again."""
        return self._replace(proposals=())

    def with_past(self, cause: Track | Incident) -> "History":
        return self._replace(past=(*self.past, cause))

    def with_revised(self, incident: Incident) -> "History":
        """Add an incident, in place of any of its kind that began with it."""
        others = [cause for cause in self.past if (cause.kind, cause.start) != (incident.kind, incident.start)]
        return self._replace(past=(*others, incident))

    def with_fulfilled(self, announcement: Announcement, known: list[Announcement]) -> "History":
        """Add an announcement that has come true, and drop those that are no longer `known` anyway."""
        kept = [other for other in self.fulfilled if other in known]
        return self._replace(fulfilled=(*kept, announcement))

    def with_reclosing(self, branch: int | None, frame: int) -> "History":
        """End the trip of this branch."""
        past = []
        for cause in self.past:
            is_its_trip = isinstance(cause, Incident) and cause.branch == branch and cause.stop is None
            past.append(cause._replace(stop=frame) if is_its_trip else cause)
        return self._replace(past=tuple(past))

    def with_remark(self, frame: int, if_begun: str, if_ended: str) -> "History":
        """Remark on the causes that began or ended at this frame."""
        return self._replace(past=tuple(remarked(cause, frame, if_begun, if_ended) for cause in self.past))

    def with_unexplained_ended(self, frame: int) -> "History":
        """End whatever could not be explained."""
        past = []
        for cause in self.past:
            is_unexplained = isinstance(cause, Incident) and cause.kind == UNEXPLAINED and cause.stop is None
            past.append(cause._replace(stop=frame) if is_unexplained else cause)
        return self._replace(past=tuple(past))

    def without_ended_by(self, frame: int) -> "History":
        """Forget the causes that had ended by this frame."""
        return self._replace(past=tuple(cause for cause in self.past if cause.stop is None or cause.stop > frame))
