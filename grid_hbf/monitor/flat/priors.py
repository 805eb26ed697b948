"""Everything that the monitor believes before it sees data, and the limits of its search."""

import numpy as np

# The quiet grid
LEARNING_SECONDS = 1.0  # s of packets that teach the operating point
DRIFT_MEMORY = 30.0  # s, of each load's drift
FORCE_ERROR = 0.1  # of the drift that a machine feels: the network's shares are not exact
DRIFT_ERROR = 0.1  # the same for what the bus channels show of it
EMF_DRIFT = 0.05  # of the loads' drift: exciters that the model lacks answer it
CHANNEL_DRIFT = 0.5  # of a bus channel's noise: its offset is learnt from one second, and transformers warm up
WANDER = 0.004  # Hz/√s: an interconnection's frequency moves by tens of mHz in a minute, for reasons outside the case

# Model error after a cause. As process noise it climbs a ladder, whose rungs are multiples of a drift of 1 %.
RUNGS = (0, 0.3, 1.5, 7.5, 37, 190)
SMOOTHING = 0.1  # s over which innovations are averaged to see whether they are white
CLIMB = 4.0  # σ by which that average must exceed its usual size
ROUGHENING = 0.02  # the prior probability of a step up, unless the model has proved exact
DESCEND = 0.3  # s of white innovations before each step down
WAKE = 15.0  # s after a change in which the model may be in error
WAKE_FADING = 3.0  # s in which the doubt that it leaves fades
UNPROVEN = 1.2  # 1/√s: the process noise that a swing of one MW may bring, until the model has proved better
PROOF = 1.5  # s of a swing that it must have followed for that
PROOFS = {0.5: 9.0, 1.0: 2.25, PROOF: 1.0}  # a shorter time proves less, as errors grow with its square
# In a cause's own effect it is one of these shares: our own plant, good files, a datasheet, a guess.
ERRORS = np.array([0.003, 0.02, 0.08, 0.25])
ERROR_ODDS = np.array([0.45, 0.3, 0.2, 0.05])
ERROR_CHANGE = np.array([1, 0.1, 1e-3, 1e-6])[abs(np.arange(4) - np.arange(4)[:, None])]  # from one cause to the next
ERROR_CHANGE /= ERROR_CHANGE.sum(axis=1, keepdims=True)
LOAD_ERROR = 3.0  # times that share, in the loads' answer to their voltage, which is the least known
CHANNEL_ERROR = 0.15  # times that share, in each bus channel alone: branch data are the best known
OVERLAP = 0.03  # the least error in the size of a smooth attack, or of one that overlaps with other causes
RAMP_ERROR = 0.06  # and in that of a ramp, whose beginning passes for drift
TIMING = 0.7  # frames: σ of an onset, which falls between frames
SMEAR = (0.3, 0.3, 0.05)  # σ of the share of a jump that a PMU's filter moves, in the frames before, at and after it
STRAY = 0.1  # of that, in each channel alone

STEP_ALARMS = 0.6  # of the false alarms allowed, those that steps at one bus may raise. This was measured
# How often each cause begins, relative to an attack at one bus. That rate comes from the false alarms allowed.
RATES = {
    "pair": 0.3,
    "widespread": 0.03,
    "unloaded": 0.03,
    "reactive": 0.3,
    "setpoint": 0.1,
    "shaft": 0.3,
    "sensor": 0.1,
    "line": 0.2,
    "generator": 0.1,
    "unexplained": 1e-6,
}
CHANGE = 0.06  # a second, that a known cause ends, jumps or changes its shape: once in some seconds
FOLLOWING = 1e-4  # a second, that a new cause begins in the wake of another: troubles come together
CLEARING = 5.0  # a second, that a short circuit is cleared
CLEARED_BY_TRIP = 0.5  # odds that a line at its bus opens with that
IN_RHYTHM = 0.3  # that an attack which has come back once switches again just when it is due
RESIZING = (0.1, 1e-4)  # times `CHANGE`, that it jumps to a new size: where the model fits, and where it is rough
RESHAPING = 0.01  # times `CHANGE`, that a waveform takes another smooth shape
LEAST_CHANGE = 0.2  # of its peak, by which a cause changes. Less is model error, and what is left of less is over
FAINTEST = 4.0  # nats that its ending would give in half a second. A cause that is fainter is lost in the drift
LONGEST_FAULT = 0.6  # s; protection is faster, so a reactive draw that lasts is a reactor
RESUMES_WITHIN = 3.0  # s in which an attack that returns is the same attack

# A change that the user has announced
ANNOUNCED_ODDS = 19.0  # that it happens at all
ANNOUNCED_WITHIN = 2.0  # s of its stated time. Half of such changes come on time, as a relay's does
ANNOUNCED_ERROR = 0.15  # σ of its size, as a share
HIDING = 30.0  # times its usual chance in a frame, that an attack begins just then: an attacker may know the schedule

# Sizes
OWN_SHARE, MEAN_SHARE = 0.3, 0.5  # an attack's σ is these shares of its bus's load and of the mean load
BOTNET_SHARE = 0.03  # and a botnet's at least this share of all load
LARGEST = 3.0  # times that σ: beyond it a size is improbable for the place
OPPOSED = 0.03  # the odds that two buses which are attacked together go opposite ways
TRACE = 1e-9  # the odds of a pair in which one is below `LEAST_SHARE`
LEAST_SHARE = 0.25  # of the larger of two, below which the smaller is taken for the error of the model
TAKING_PART = np.array([0.9, 0.5, 0.15, 0.04])  # the shares of all loads that a botnet may have
POWER_FACTOR = (0.15, 0.25)  # mean and σ of an attack's Mvar for each MW
FLOW_ERROR = 0.2  # σ of a flow before its trip: the operating point is not the file's
SETPOINT = 0.03  # p.u.: σ of a change in a voltage setpoint
SENSOR_BIAS = 30.0  # σ of a bias, in units of the channel's noise

# Waveforms. A ramp's and a swing's amplitude starts at zero with a slope of one a second.
SHAPES = {"step": 1.0, "ramp": 0.3, "swing": 0.3}  # how often each begins
RAMP_SECONDS = 2.0  # in which a ramp is expected to reach an attack's size
SWING = (25.0, 40.0)  # (rad/s)²: mean and σ of ω², which spans the electromechanical modes
AGILITY = {"ramp": 0.05, "swing": 0.03, "wave": 0.3}  # 1/√s: the relative wander of the slope and of ω²

# Packets
SPIKE = 4  # frames; a sensor fault that is over sooner has no event
FAKE_RANGE = 20.0  # the width of the fakes' density, in units of log χ²
FEWEST_FAKES = 2e-3  # a frame, even on a stream that has shown none
OUTAGE = 0.15  # s without a packet, after which the rotors may be elsewhere
LONG_OUTAGE = 0.5  # s after which they will be, however well a packet seems to fit

# The search. These cost time or patience, and do not enter any weight.
WINDOW = 0.5  # s of innovations in which changes are looked for
SWEEP = 0.25  # s between looks while nothing stirs
LAGS = (1.5, 3.0, 6.0, 12.0, 24.0)  # s over which slow ramps are looked for
PROPOSE_BIRTH, PROPOSE_CHANGE = 9.0, 3.0  # nats of fit at which each is worth a try
JUMP = 50.0  # nats within a few frames, which stand out however rough the model is
RIVAL = 0.75  # the share of the best fit that another proposal must reach
CLEAR = 0.99  # the probability of its best explanation at which a cause settles sooner, though not within `WINDOW`
SETTLING = (1.0, 3.0)  # s after which the direction of a step, and of a smooth waveform, is known
DIRECTIONS = 48  # in which a new cause's effect is estimated
CHALLENGE = (0.9, 0.1)  # the chance that the model is exact, below which other loads are tried: small and large grids
EFFORT, SAVINGS = 5, 2.0  # steps a frame that may go into new stories, and the seconds of that which can be saved up
REMEMBERED = 8  # changes in each story
DECIDED = 5.0  # s after its last change, when a story that still trails is dropped
STORIES = 8  # kept at a time
YOUNG, OLD = 25.0, 12.0  # nats by which a story may trail, while its last change is very recent and after
