"""All that the size of a grid changes. No other file of the monitor asks how large a grid is.

On a small grid the monitor does everything as soon as it might help. Each larger class lists what it puts off or
leaves out, to keep up with the packets. A class is chosen by the number of states in the filter.
"""

from typing import NamedTuple

from .. import priors


class SizeClass(NamedTuple):
    """How the monitor works on grids with up to `most_states` filter states."""

    most_states: int
    # The design
    is_made_ahead: bool  # all that a first alarm needs is made before packets flow, not when it comes
    uses_strides: bool  # the steady covariance is approximated in single precision (`filtering.riccati`)
    is_cached: bool  # the design is kept on disk
    filter_of_level: tuple[int, ...]  # for each process-noise level, the level whose filter serves it
    signature_seconds: tuple[float, ...]  # for each level, how long its signatures are
    keeps_gains_after_trip: bool  # the model of a network with a trip borrows the filters of the intact one
    keeps_gains_when_moved: bool  # so does a model at another operating point, or with other loads
    other_loads_below: float  # the chance that the model is exact, below which another model of the loads is tried
    # When a hypothesis with a trip gets a linear model of its own network
    relinearises_tried_line: bool  # as soon as a line's trip is tried
    relinearises_tried_machine: bool  # as soon as a machine's is, since the old Jacobian is far off then
    relinearises_accepted_line: bool  # once a line's trip has prevailed. If not, the remainder carries it for good
    # The search and the read-out
    searches_while_quiet: bool  # routinely, although the innovations and the bank show nothing
    searches_through_transients: bool  # routinely and twice as often, while the network is being solved
    trial_seconds: float  # after the search of a jump, in which its proposals are tried. The alarm is so much later
    doubts_convincing_leader: bool  # other causes are tried in place of one that already fits well
    screens_trips: bool  # a trip must fit nearly as well as one load, and a distant fault waits until that load fails
    reads_out_seldom: bool  # an unconfirmed track's cause is weighed at longer intervals


_LONG = 2 * priors.WINDOW
_SHORT = priors.WINDOW
_SHORTEST = priors.ROUTINE_INTERVAL + 0.05  # just spans the time between two routine searches

SMALL = SizeClass(
    most_states=150,
    is_made_ahead=False,
    uses_strides=False,
    is_cached=False,
    filter_of_level=(0, 1, 2, 3, 4, 5),
    signature_seconds=(_LONG, _LONG, _LONG, _SHORT, _SHORT, _SHORT),
    keeps_gains_after_trip=False,
    keeps_gains_when_moved=False,
    other_loads_below=0.9,
    relinearises_tried_line=True,
    relinearises_tried_machine=True,
    relinearises_accepted_line=True,
    searches_while_quiet=True,
    searches_through_transients=True,
    trial_seconds=0,
    doubts_convincing_leader=True,
    screens_trips=False,
    reads_out_seldom=False,
)
MEDIUM = SMALL._replace(
    most_states=400,
    relinearises_tried_line=False,
)
LARGE = MEDIUM._replace(  # a design takes seconds
    most_states=1000,
    is_made_ahead=True,
    uses_strides=True,
    is_cached=True,
    filter_of_level=(0, 0, 2, 3, 4, 5),  # the lowest level differs little from none
    signature_seconds=(_LONG, _LONG, _SHORT, _SHORT, _SHORT, _SHORT),
    keeps_gains_after_trip=True,
    other_loads_below=0.1,
    searches_while_quiet=False,
    trial_seconds=0.04,
    doubts_convincing_leader=False,
    screens_trips=True,
)
VERY_LARGE = LARGE._replace(  # a search or a read-out takes longer than a frame lasts
    most_states=1200,
    searches_through_transients=False,
    reads_out_seldom=True,
)
HUGE = VERY_LARGE._replace(
    most_states=4000,  # a larger filter is refused
    filter_of_level=(0, 0, 2, 4, 4, 4),
    signature_seconds=(_LONG, _SHORTEST, _SHORTEST, _SHORTEST, _SHORTEST, _SHORTEST),
    keeps_gains_when_moved=True,
    relinearises_tried_machine=False,
    relinearises_accepted_line=False,
)
SIZE_CLASSES = (SMALL, MEDIUM, LARGE, VERY_LARGE, HUGE)

# Limits on other measures of size
MOST_MACHINES = 400  # that bus sensors watch one by one; more are joined into this many groups
MOST_UNIT_STATES = 1800  # of detailed units, in a monitor; more are reduced to this many, or to as many as fit
LEAST_UNIT_STATES = 3  # for each machine on average; if fewer fit, the monitor takes the machines as classical
MOST_NODES_TO_REFIT = 3000  # beyond it, no other model of the loads, lines or operating point can be made in time
MOST_DOUBLE_ROWS = 300  # of an effect; beyond it, the unit effects are kept in single precision
MOST_DOUBLE_ENTRIES = 100_000  # of the bank's table; from there on it is kept in single precision
MOST_SIGNATURE_BYTES = 400e6  # that are computed for one filter; a larger table gets fewer ages
MOST_UNCOMPRESSED_BYTES = 8e6  # of a table of signatures; a larger one is slower to read than to expand
PROBES_AT_A_TIME = 500  # whose signatures are held in memory together
MOST_CACHE_BYTES = 2e9  # of earlier designs on disk


def size_class_of(states: int) -> SizeClass | None:
    """Return the class of a filter with so many states, or None if it is too large."""
    for size_class in SIZE_CLASSES:
        if states <= size_class.most_states:
            return size_class
    return None
