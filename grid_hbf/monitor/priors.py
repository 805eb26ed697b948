"""Every prior and threshold of the monitor, each with its unit and its reason.

Part 1 is what the monitor believes before it sees data, which enters the weights. Part 2 is when it decides. Part 3
bounds its work. What a grid's size changes is in `design/sizes.py`.

A value without a unit is a share, a count or a probability. A nat is a factor of e in a likelihood.
"""

import numpy as np

# ======================================================================================================================
# 1. What the monitor believes
# ======================================================================================================================

# The user's two settings
FALSE_ALARMS_PER_HOUR = 0.01  # the default: one in four days
FEWEST_FALSE_ALARMS = 1e-6  # an hour: one in a century is as good as none
MOST_FALSE_ALARMS = 3600  # an hour: alarms a second apart run into each other
USUAL_DRIFT = 0.01  # σ of each load, as a share of it: the default `ambient`, and the unit of the noise levels
LEAST_AMBIENT = 1e-4  # a filter needs some process noise to keep listening
MOST_AMBIENT = 0.5  # beyond it a load's drift is no small change

# The quiet grid
DRIFT_MEMORY = 30.0  # s in which a load's drift forgets itself
LEAST_TYPICAL_LOAD = 1e-3  # Hz/s: in a case with hardly any load, a typical one would slow the grid this fast
LEAST_DRIFTING_LOAD = 0.01  # of the typical load: even the smallest drifts a little
FORCE_ERROR = 0.1  # of the drift that a machine feels: the network's shares are not exact
SHARED_FORCE_ERROR = 0.1  # of all machines' drift, shared by inertia, so that a distant machine has that error too
DRIFT_ERROR = 0.1  # of the loads' drift: the same error in what the bus channels show of it
EMF_DRIFT = 0.05  # of the loads' drift: exciters that the model lacks answer it
CHANNEL_DRIFT = 0.5  # of a bus channel's noise: its offset is learnt from one second, and transformers warm up
LEAST_INPUT_DRIFT = 1e-7  # MW or p.u.: keeps the covariance of the drift positive definite
WANDER = 0.004  # Hz/√s: an interconnection's frequency moves by tens of mHz in a minute, for reasons outside the case
FIRST_SWING = 3  # times the swing seen in the first second: σ of a rotor's start, as that second shows only a part
UNKNOWN_FREQUENCY = 0.1  # Hz: the σ that is reported while the baseline is being learnt

ROTOR_ANGLE_OFFSET = 0.01  # rad: the σ of a rotor's angle sensor, which is set against a bus's phasor
OFF_NOMINAL = 0.03  # Hz: the σ by which a grid's frequency is off without any attack
CASE_SCALES = np.array([0.1, 0.3, 1, 3])  # of those and the other σ between a grid and its case, all as likely
SETTLING = 10.0  # s over which a response is averaged to give the steady state: governors and exciters are quicker

# Model error as process noise
NOISE_LEVELS = (0, 0.3, 1.5, 7.5, 37, 190)  # times the usual drift. Steps of five span from exact to no model at all
TOP_LEVEL = len(NOISE_LEVELS) - 1  # which follows nearly anything
POOR_LEVEL = 2  # the first at which model error outweighs the drift
CLEAR_FIRST_SWING = 25.0  # nats by which the first second must favour a swing, since that costs sensitivity
SWINGING_LEVEL = 3  # the level that a grid which swings from the start is taken to have needed
RAISING = 0.02  # the prior probability of going up a level, until the model has been validated
TRANSIENT = 15.0  # s after a disturbance in which the model may be in error: swings have died down by then
TRANSIENT_FADING = 3.0  # s in which an excitation is forgotten, about as fast as swings decay
UNVALIDATED_BOUND = 1.2  # 1/√s: the process noise that one MW of excitation may bring, until the model proves better
VALIDATION = 1.5  # s for which it must have followed a swing to prove that: about one period of the slow modes
VALIDATIONS = {0.5: 9.0, 1.0: 2.25, VALIDATION: 1.0}  # s: discount. A shorter time proves less, as errors grow with t²

# Model error in a cause's own effect
EFFECT_ERRORS = np.array([0.003, 0.02, 0.08, 0.25])  # σ by grade: our own plant, good files, a datasheet, a guess
GRADE_ODDS = np.array([0.45, 0.3, 0.2, 0.05])  # of those grades, before any cause has been seen
POOR_GRADE = 2  # a datasheet's. Machines in groups are about as far off after a second
_GRADES = np.arange(len(EFFECT_ERRORS))  # best first
_BY_DISTANCE = np.array([1, 0.1, 1e-3, 1e-6])[abs(_GRADES - _GRADES[:, None])]  # odds of moving by so many grades
GRADE_TRANSITION = _BY_DISTANCE / _BY_DISTANCE.sum(axis=1, keepdims=True)  # from one cause to the next: mostly stays
GRADE_QUANTILE = 0.1  # the model is said to have at least the grade that it has with nine chances in ten
SHARED_MACHINE_ERROR = 0.3  # of the force on all machines, shared by inertia: errors reach distant machines too
SHAFT_ERROR = 0.4  # times a grade's share, at a machine's shaft: inertias are better known than EMFs
LEAST_STIFFNESS = 0.01  # Hz/s per rad: times its inertia, keeps the errors of a machine that nothing holds finite
LOAD_ERROR = 3.0  # times a grade's share, in the loads' answer to their voltage, which is the least known
CHANNEL_ERROR = 0.15  # times a grade's share, in each bus channel alone: branch data are the best known
OVERLAP_ERROR = 0.03  # the least σ of a size that is smooth, or that overlaps with other causes
RAMP_ERROR = 0.06  # the least σ of a ramp's size, whose beginning passes for drift
COLLAPSE_PENALTY = 3.0  # nats for each frame in which a hypothesis's network has no solution: one such frame may pass

# A jump between frames
ONSET_SIGMA = 0.7  # frames: a true onset falls between frames
SMEAR = (0.3, 0.3, 0.05)  # σ of the share of a jump that a PMU's filter moves, in the frames before, at and after it
STRAY = 0.1  # of that, in each channel alone, since phasors are smoothed before they are converted
NEAR_FAKE_SIGMAS = 3  # σ of noise: how far a fake may be from the real packet and still be chosen during a jump

# How often causes begin
STEP_ALARMS = 0.6  # of the false alarms allowed, those that steps at one bus may raise. This was measured
LEAST_SHARE_OF_BOUND = 1e-4  # p_b is at most the false-alarm rate over this, however little the sensors see
LARGEST_BIRTH = 0.01  # a frame: p_b must stay small for the bank's odds to add up
RATES = {  # relative to an attack at one bus, whose own rate comes from the false alarms allowed
    "further bus": 0.3,
    "widespread": 0.03,
    "unloaded": 0.03,
    "reactive": 0.3,
    "setpoint": 0.1,
    "tap": 0.1,  # faint to most sensors, so at a higher rate it would take more than its share of the false alarms
    "shaft": 0.3,
    "sensor": 0.1,
    "fault": 0.3,
    "inductive fault": 0.1,
    "line": 0.2,
    "generator": 0.1,
    "unexplained": 1e-6,
}
SHAPES = {"step": 1.0, "ramp": 0.3, "swing": 0.3}  # relative to a step, how often each waveform begins
GONE_UNSEEN = 0.1  # the odds that an attack which begins during an outage or amid swings is missed
FOLLOWING_RATE = 1e-4  # a second, that a cause begins in the transient of another: troubles come together

# How causes change
CHANGE_RATE = 0.06  # a second, that a cause ends or returns: once in about a quarter of a minute
RESIZING = 0.1  # times that, that it jumps to a new size
JUMPING_AGAIN = 0.5  # a second, that one which has jumped does so again: an attacker who varies the size goes on
RESHAPING = 0.01  # times that, that it takes another smooth shape, which can mimic anything for a while
SAME_SIZE = EFFECT_ERRORS[1]  # σ of the size with which a switching attack returns, as a share: that of good files
IN_RHYTHM = 0.3  # that an attack which has come back once switches again just when it is due
EDGE_SIGMA = 1.0  # frames: the σ of that moment
CLEARING_RATE = 5.0  # a second, that a short circuit is cleared: protection takes a fifth of a second or less
RECLOSINGS = 1  # onto a short circuit that is still there, before a breaker stays open
FAULT_MVA = 10  # times the largest credible attack: the σ of what a short circuit draws, before it has been fitted
FAULT_SLACK = 0.2  # of what it draws, by which its MW or Mvar may seem negative, since the loads near it draw less
CLEARED_BY_TRIP = 0.5  # odds that a line at its bus opens with that

# The sizes of attacks
OWN_SHARE = 0.3  # of a bus's load: the σ of an attack there, since an attacker controls a part of it
MEAN_SHARE = 0.5  # of the mean load, added to that σ, so that a small load can be attacked too
LARGEST = 3.0  # times a usual σ: beyond it a size is improbable for the place
MVAR_MEAN = 0.15  # Mvar for each MW of an attack: appliances have a power factor near one
MVAR_SIGMA = 0.25  # the σ of that, which spans heaters and motors
OPPOSED = 0.03  # the odds that two buses which are attacked together go opposite ways
LEAST_SHARE = 0.25  # of the larger of two victims' MW, below which the smaller is a trace: the model's error
LEAST_SEEN_SHARE = 0.125  # the same for what the sensors see of the two, which differs by place anyway
TRACE = 1e-9  # the odds of a pair with such a trace
BOTNET_SHARE = 0.03  # of all load: the least σ of a botnet's total
TAKING_PART = np.array([0.9, 0.5, 0.15, 0.04])  # the shares of all loads that a botnet may have
FEWEST_BOTS = 3  # loads; two are a pair
SUREST_BOT = 0.85  # the most probability that one load of a botnet gets, so that none is blamed for sure
BOT_SIGMAS = 2  # σ of its own size at which it gets half of that

# The sizes of other causes
SHAFT_SHARE = 0.5  # of the mean load: the σ of a forced oscillation
SETPOINT = 0.03  # p.u.: the σ of a change in a voltage setpoint, which operators move by a few percent
TAP_STEP = 0.015  # of a ratio: the σ of a tap change, whose steps are 0.6 to 2.5 %
SHUNT_LOSSES = 0.05  # MW for each Mvar: the σ of a shunt's or a short circuit's resistance
SENSOR_BIAS = 30.0  # times a channel's noise: the σ of a bias
MOST_BAD_CHANNELS = 4  # in one sensor fault: as many as one PMU's voltage and current have
CHANNELS_PER_BAD_ONE = 3  # at most one channel in this many is biased, or biases could explain anything
FLOW_ERROR = 0.2  # the σ of a flow before its trip, as a share: the operating point is not the file's
LEAST_FLOW = 0.1  # of the mean load, added to that flow, since a line that is idle in the file may not be
UNIT_MW_ERROR = 0.5  # times `FLOW_ERROR`, for a unit's MW, which follow a schedule
UNIT_MVAR_ERROR = 2  # times `FLOW_ERROR`, for its Mvar, which follow the voltage
TRIPPED_SHAFT = 5  # times `FLOW_ERROR`, at a tripped machine's shaft: its turbine may run on, or stop
TRIPPED_CURRENT = 3  # times `FLOW_ERROR`, in a tripped line's own current channels, which drop from wherever they were
TRIPPED_SETPOINT = 3 * SETPOINT  # p.u.: the σ of what a poor model makes of a tripped machine's voltage

# Short circuits
DEEP_DIP = 0.15  # p.u. or rad: a measured voltage that jumps further is beyond the linear model
SHALLOW_DIP = 0.02  # p.u. or rad: from here on a dip that was brief is tried in that way too
DIP_ERROR = 0.02  # of a channel's change in such a dip: the error of good branch data
DIP_SPEED_ERROR = 0.08  # the same for a speed, whose inertia is less well known
DEEPEST_LOAD_DIP = 0.3  # of its voltage, by which a bus must dip for that to rule out any ordinary load
DIP_LOAD_ERROR = 0.5  # of a load's admittance: one of constant power is far from an impedance
DIP_MACHINE_ERROR = 0.2  # of a machine's, which is between its subtransient and its transient one
DIP_CHANNELS = 150  # that move most, to which it is fitted; the rest are far away
DIP_ERRORS = 10  # independent errors at most, however many channels there are, since neighbours err alike
DIP_LEFT = 0.4  # of a dip's χ², which a short circuit may leave unexplained and still be tried
DIP_ROUNDS = 3  # of least squares for its depth, which a magnitude without its angle needs
CLEARED_DEPTH = 0.5  # of its deepest, below which it is over. A line that opens with it leaves a dip of its own
CLEARING_FRAMES = 2  # after its clearing that the filter still does not see, since a PMU smears that
LONGEST_DIP = 2.0  # s after which the filter looks again, cleared or not: even backup protection is faster

# Smooth waveforms
RAMP_SECONDS = 2.0  # s in which a ramp is expected to reach an attack's size
OMEGA2_MEAN = 25.0  # (rad/s)²: a swing's ω², at 0.8 Hz
OMEGA2_SIGMA = 40.0  # (rad/s)²: its σ, which spans the electromechanical modes
AGILITY = {"ramp": 0.05, "swing": 0.03, "wave": 0.3}  # 1/√s: the relative wander of the slope and of ω², by shape
FIRST_WANDER = 1.0  # 1/√s: times its peak, by which a free amplitude wanders until it has shown its own pace
LEAST_WANDER = 0.15  # 1/√s: times its peak, by which it may wander although it has been still
PACE_MEMORY = 0.2  # s over which its wander is learnt
LEAP_RATE = 2.0  # a second, that a free amplitude jumps
LEAP = 1.5  # times its peak: the σ of such a jump, which may be from one extreme to the other
LEAST_PACE = 0.1  # 1/s: times its peak, the slope by which even a waveform at rest may wander
FASTEST_GROWTH = 2.0  # 1/s of an amplitude whose ω² is negative, so that a poor estimate cannot explode
OMEGA2_SLACK = 0.2  # of a fitted ω², added to its σ, since half a second shows little of a period
RAMP_ONSETS = 5  # a slow ramp's onset is known to one part in this many of its age

# A change that the user has announced
ANNOUNCED_ODDS = 19.0  # that it happens at all: 95 % do
ANNOUNCED_WITHIN = 2.0  # s of its stated time, as an operator's clock allows
ANNOUNCED_ERROR = 0.15  # the σ of its size, as a share, so that it holds within 30 %
ANNOUNCED_MVAR = 0.5  # of those that the load's own power factor gives: halfway between that and none
HIDING = 30.0  # times its usual chance in a frame, that an attack begins just then: an attacker may know the schedule

# Fake packets
FAKE_RANGE = 20.0  # the width of their density, in units of log χ²: from beside the truth to 20,000 σ away
FEWEST_FAKES = 2e-3  # a frame, even on a stream that has shown none
FAKE_MARGIN = 2  # times the learnt rate, for each packet of a frame: that rate lags behind an attack
FAKE_LEARNING_RATE = 0.01  # each frame's share in that rate, which so remembers a second or two
NEARER_PACKET = 1e-3  # nats for each unit of χ²: breaks the tie between packets that are all closer than expected

# Lost packets
LOSS_VARIANCE = 0.04  # by which each lost frame widens the next innovations, as the steady filter does not
LOSS_MEMORY = 0.3  # s in which the filter makes up for that
GAP_GROWTH = 3  # 1/s by which a speed's variance grows faster than a random walk's, as the drift accelerates it
GAP_GROWTH_SECONDS = 3.0  # s after which governors hold it
OUTAGE_SWING = 0.05  # rad and Hz: the σ of each rotor's own swing after an outage, which allows for an unseen event
OUTAGE_TURN = 3.0  # rad: the σ of all angles together, which may be anywhere
OUTAGE_FREQUENCY = 0.3  # Hz: the σ of the common frequency, as after a large trip
OUTAGE_TURBINES = 0.03  # Hz: the turbines may differ from that frequency's steady state by the worth of this much
OUTAGE_GROWTH = 1.0  # s of outage in which those four reach their full size

# ======================================================================================================================
# 2. When it decides
# ======================================================================================================================

WINDOW = 0.5  # s of innovations in which changes are looked for. By then a step has shown most of what it will
ROUTINE_INTERVAL = 0.25  # s between routine searches and checks, so that windows overlap by half
WILD_READING = 1e9  # no sensor reads this much, in any unit
FEWEST_CHANNELS = 4  # in a packet, to call it a replay or one of them a spike. Fewer agree by chance

# The first second
LEARNING_SECONDS = 1.0  # s of packets that teach the operating point
FEWEST_LEARNING_FRAMES = 10  # at a slow rate, so that the noise can be measured
FEWEST_AGREEING = 4  # packets, for a level, a slope and a noise
STILL_MISFIT = 2.5  # mean χ² above which the grid has moved in that second
FEWEST_TO_HALVE = 20  # packets that are needed to fit again on the first half
LARGEST_BASELINE_CHI2 = 400  # of one reading, so that a spike does not count as movement
OUTLIER = 6  # σ from its channel's median, at which a reading is left out of the offset
CLEAR_COMMON_OFFSET = 5  # standard errors at which the speeds' common offset is real
CLEAR_OWN_OFFSET = 6  # the same for one speed's own, of which there are many
DISTINCT_SHARE = 0.5  # of the packets: if fewer differ, equal packets are normal for this stream
TYPICAL_CANDIDATES = 8  # frames whose packets may be the typical one; one of them will have a real packet
TYPICAL_WITNESSES = 20  # frames with which each is compared
TYPICAL_ROWS = 200  # of each such frame, which bounds the work amid many fakes
TYPICAL_QUANTILE = 0.4  # of those frames must have a look-alike, so that more than half may be lost or replaced
NOISE_DISTANCE = 0.8  # the mean log(1 + χ²) between two real packets that differ by noise alone
DISTANCE_MARGIN = 0.3  # beyond the usual distance, for a grid that drifts
DISTANCE_SCATTER = 2.5  # over √channels: the margin for that distance's own scatter
QUIETER_PERCENT = 90  # of a kind's channels, by which its noise is judged; the rest may be faulty
NOISIER_KIND = 1.1  # times the stated noise, at which a kind's measured noise is used
NOISIER_KIND_SCATTER = 6  # over √samples, added to that: about five σ of the measurement
NOISIER_CHANNEL = 1.2  # the same for one channel
NOISIER_CHANNEL_SCATTER = 8  # wider, since one of many channels will stray by chance
NOISE_MARGIN = 1.1  # times a measured noise: too little gives false alarms, and too much costs little
NOISELESS_SHARE = 0.2  # of the stated noise, below which a channel may come from a simulator
NOISELESS_REVERSALS = 0.45  # of its steps that reverse the last. White noise reverses two in three

# The installation
FLAW_EVIDENCE = 7.0  # nats that a flaw must gain beyond the choice of its place: a wrong blame costs the user a visit
FREE_SIZE = 3.0  # nats that a flaw of any size gains by chance, beside one of a known size
LEAST_RATIO_ERROR = 0.025  # p.u.: a voltage that is off by less may have a poor transformer, which does no harm
LEAST_CURRENT_ERROR = 0.35  # as a logarithm: the same for a current, which also depends on the branch's data
LEAST_RATIO = 0.01  # of its true value, below which a channel is dead rather than wrongly scaled
PHASE_TOLERANCE = 6.0  # degrees from a step between phases, within which an angle is taken to be off by that
NEAR_FLAW = 0.2  # of a flaw's own misfit, which it must bring to another channel for that to be its neighbour
LEFT_BY_FLAW = 0.4  # of its own misfit, which its correction may leave among those
MOST_FLAWS = 12  # that are corrected; a grid with more is not the case's

# Choosing a packet
NEAR_CHI2 = 9  # for each channel: a packet within three σ is near
OBVIOUS_RATIO = 4  # times its χ²: another packet that is twice as far is no contender
OBVIOUS_MARGIN = 60  # χ² added to both of those, for streams with few channels
PLAUSIBLE_RATIO = 3  # times the nearest packet's mean χ², up to which another may be the real one
CROWDING_RATE = 0.05  # each frame's share in how often several packets come: a memory of twenty frames
CLEAN_CROWDING = 0.1  # below which, with few fakes, a packet that fits nothing is still credible
CLEAN_FAKES = 10 * FEWEST_FAKES  # a frame: what counts as few
LOG10_REPLAY_BY_CHANCE = -9  # equal packets must be rarer than this to be called replays: once in half a year
RESTART_SILENCE = 0.3  # s without packets, after which a source may have started afresh
CONTINUITY_FRAMES = 6  # unbelieved ones among which packets can continue each other
BEND_TAIL = 1e-4  # the chance that noise alone bends three real packets too much
BEND_SHARE = 0.3  # of the last step, by which a swing may bend them: a few Hz at PMU rates
SUSPECT_SIGMAS = 4.5  # in one normalised innovation, at which the fast path hands over to look for a spike
SPIKE_SIGMAS = 5.0  # at which one channel is wild: noise does that once in two million readings
SPIKE_OTHERS_TAIL = 0.02  # the χ² tail within which all other channels must fit, or else it is a cause
SPIKE_FRAMES = 4  # a sensor fault that is over sooner has no event
OUTAGE = 0.15  # s without a packet, after which the rotors may be elsewhere
LONG_OUTAGE = 0.5  # s after which they will be, however well a packet seems to fit
STALE = 0.5  # s without a packet, after which the status says so

# Whether a hypothesis fits
SMOOTHING = 0.1  # s over which innovations are averaged to see whether they are white
FASTEST_SMOOTHING = 0.5  # one frame's share in that mean at most, so that a slow stream averages too
MISFIT_SIGMAS = 4.0  # by which a χ² must exceed its usual size: seldom by chance
LEAST_CHI2_PER_CHANNEL = 0.3  # keeps that margin wide on a stream that is quieter than stated
QUIET_MISFIT = 2  # times the bound, up to which a frame teaches the usual size. A stricter cut would bias it low
LOWERING_WAIT = 0.3  # s of white innovations before each step down in process noise

# Tracks
SUDDEN = 100.0  # nats a second that a step must give to be a jump, and no load's wandering
LEAST_CHANGE = 0.2  # of its peak, by which a cause changes. Less is model error, and what is left of less is over
FREE_FADING = 4 * PACE_MEMORY  # s for which a free amplitude must be faint to be over, so that its RMS can follow
RETURN_MARGIN = 1.5  # times what counts as over, which a free amplitude must reach to be back
CLEAR_PLACE = 0.99  # the probability of its best explanation at which a track is confirmed early
CONFIRM_STEP = 1.0  # s after which a step's direction is as well known as it will be
CONFIRM_STEP_EARLY = WINDOW  # s: a clear one stays open while other causes are still tried
CONFIRM_SMOOTH = 3.0  # s: the same for a smooth waveform, which starts from nothing
CONFIRM_SMOOTH_EARLY = 2 * WINDOW  # s: and for a clear smooth one
ROUTINE_TRACKED = 3.0  # s for which the size of a tap change or an announced one is estimated, before z takes it over
PART_OF_CHANGE = 1.5  # s after a change in which getting lost is put down to that change, and is no event of its own
LOAD_CONTEST = 3.0  # s after which one of two models of the loads is chosen: by then every track is confirmed
SEVERAL_VICTIMS = 1.5  # expected victims, above which an attack is not at one bus
RESUMES_WITHIN = 3.0  # s in which an attack that returns is the same attack
BRIEFEST_ATTACK = 0.2  # s; a single draw that is over as soon may well be a short circuit, and harms nothing
LONGEST_FAULT = 0.6  # s; protection is faster, so a reactive draw that lasts is a reactor
SLOWEST_OMEGA2 = 1  # (rad/s)²: a slower waveform, under 0.16 Hz, is not told as an oscillation
FEWEST_PERIODS = 0.4  # of a sine that must have passed before it is told as one: it is well past its first crest
ENVELOPE_OMEGA2 = 4  # (rad/s)²: so that a slope counts for what it adds in half a second at most
SWING_AVERAGING = 0.5  # s over which an oscillation's amplitude and frequency are averaged, to steady the report
FOLLOWED_SHARE = 0.5  # of the size reported: a smaller amplitude is a pause or an ending, and is not reported
FEWEST_CYCLES = 3  # between like edges, for a median period
PERIOD_JITTER = 0.05  # of the period, within which switching is regular
LATEST_RETURN = 1.2  # periods after it last came, at which a switching attack is over

# Between episodes
AUDIT_MARGIN = 8.0  # nats by which the steady state must speak against an episode's claims: its errors have long tails
UNDONE = 0.35  # of a cause, which a later one may leave and still be its ending. The drift has taken some of a ramp
SURE_ENDING = 3.0  # nats at which a step is told as the ending of an attack that was missed: odds of twenty to one
POSSIBLE_ENDING = 1.0  # nats from which its event says that it may be
REFITS = 300.0  # s between looks at the operating point, in which a day's load moves by a percent or two
MOVED_SIGMAS = 2.0  # of an instrument, by which the phasors must have moved on average for a new fit: half a degree
FOLLOWED_FOR = 600.0  # s for which a sudden cause that stands still is followed at least
FOLLOWED_IF_GRADUAL = 60.0  # s, the same for one that may also go as it came, unseen
HIDDEN_SIGMAS = 2  # of the drift since it began, below which nothing can show whether an attack is still there

# Learning the inertias
INERTIA_SIGMA = 0.15  # as a logarithm: how far a machine's may be from its data. Twice that is never exceeded
INERTIA_MEMORY = 0.3  # of the information that one fit hands to the next: other errors of the model bias each
INERTIA_SECONDS = 1.0  # s of free swings for each fit at most: about one period

# Learning how lively the grid is
PROBATION = 120.0  # s after the start in which that may leap, and the alarms so far are weighed again with it
DOUBTING_ALARMS = 35.0  # s from which a gradual cause counts as wandering: a ramp or two are not most of that time
EARLY_REVIEWS = 10.0  # s between fits of the liveliness in that time
REVIEWS = 30.0  # s between them later
LIVELINESS_GROWTH = 2.0  # of a variance from one of those to the next at most, so a σ doubles in a minute
WANDER_LAG = 6.0  # s over which moves are taken: beyond the swings, and about as long as a slow ramp
WANDER_SAMPLING = 2.0  # s between them
WANDER_SMOOTHING = 1.0  # s of each of two lags, which leave a tenth of a swing at 0.5 Hz
WANDER_RECORD = 600.0  # s of moves that are kept: a hundred independent ones give a σ to 7 %
FEWEST_MOVES = 2  # independent ones, for any fit
SMALL_MOVES = 0.35  # of the moves, the smallest, which show whether a load moves most of the time
BEYOND_SMALL_MOVES = 5.0  # times the variance that those suggest, which the mean square may be by chance
LIVELY_EVIDENCE = 4.0  # nats for more drift than the user has set
WORTH_REFINING = 0.5  # nats for a further change to what has been found
TRIED_AMBIENTS = 60  # from the least to the most, in steps of some percent
MOVES_TO_FALL = 20  # independent ones, before it is lowered again: two minutes of them
GUST_MARGIN = 1.3  # times a load's own σ: gusts are smooth, and go further than a random walk in the long run
LESS_SENSITIVE = 1.15  # times the smallest step that can be seen, from which the user is told by how much
LIVELINESS_ROUNDS = 12  # of that fit, each of which may add one load

# Channels and streams
NOISE_SECONDS = 2.0  # s of packets from which the noise is measured again: soon enough to forestall false alarms
NOISE_CHANGE = 1.4  # the factor by which the noise must change for a new design. Less raises few false alarms
MOST_NOISE = 15  # times the first noise. Packets that scatter more are no measurements
FROZEN_INTERVALS = 4  # routine ones in which a run of equal values is counted: a second
LOG10_FROZEN_BY_CHANCE = -13  # such a run must be rarer than this: never, on a thousand channels in a year
LOG10_OFTEN_STILL = -0.3  # a channel that repeats half of its values need not move to have recovered
FRAMES_PER_SPIKE = 5  # a channel with spikes as often as this is erratic
FEWEST_SPIKES = 3  # in a routine interval, for that at slow rates
RECOVERY_CHECKS = 4  # good ones in a row before a channel is taken back: a second
RECOVERED_SHARE = 0.3  # of its worst misfit, below which it is good, since the prediction has drifted without it
RECOVERED_SIGMAS = (1.7, 5)  # the least and the most that this allows
BLIND_SECONDS = 0.75  # s of packets that all are refused, which is well past a fresh start
BLIND_CROWDING = 0.2  # above which those are the fakes that came before too, and the real ones are merely lost

# Reporting
NEGLIGIBLE_WEIGHT = 1e-4  # of a hypothesis that is left out of the moments
NEGLIGIBLE_ATTACK = 1e-6  # the probability below which a track has no moments as an attack
NEGLIGIBLE_CAUSE = 1e-9  # the probability below which a cause is left out of those
MOST_ODDS_AGAINST_VICTIM = 100  # caps the variance that comes of a bus's being a victim or not
WORTH_SAYING = 0.1  # the probability from which another bus, or an attack behind another event, is mentioned
PROBABLE = 0.5  # the probability from which an event is called an attack, or names a bus
DOUBTFUL_PLACE = 0.6  # the probability below which an event says how unsure its bus is
LISTED_VICTIMS = 12  # an event's candidates
LEAST_LISTED = 0.005  # the probability of the last of those, which still rounds to one percent
LONGEST_ODDS = 1e6  # against a rival; the model is not good for more
SAME_EVENT = 1.0  # s between two starts that are always one event's
UNEXPLAINED_PAUSE = 1.0  # s between two unexplained spells that are one
EARLIEST_ALARM = 2  # frames: an alarm this far before its cause's onset was about something else

# ======================================================================================================================
# 3. The limits of its work: what is tried, and what is kept
# ======================================================================================================================

# When to search
SUSPICIOUS_ODDS = 1e-3  # of the bank, at which a search is worth it: a few frames before an alarm
NATS_PER_MISFIT = 10  # of those odds that count as one unit of misfit
MISFIT_GROWTH = 3  # times the misfit at the last search, at which there is another at once
MISFIT_PAUSE = 5  # frames without misfit that end a spell of it
FRAMES_BEFORE_ONSET = 5  # that a window reaches beyond the bank's likeliest onset, which is not exact
FRAMES_BEFORE_JUMP = 4  # that a search for jumps reaches beyond the last routine search, for a PMU's smear
LOOKS_AFTER_OUTAGE = (0.1, 0.25, 0.5, 1.0, 2.0)  # s after it, at which a change during it is looked for
RETRY_IF_NEEDED = 2  # times its data, at which a proposal is tried again on the leader, or while that fits badly
RETRY_IF_ALIVE = 3  # the same while its last try is still in the mixture
RETRY_IF_DROPPED = 6  # and once that has lost

# What to propose
PROPOSE_BIRTH = 9.0  # nats of fit that noise seldom gives at any of the places
PROPOSE_CHANGE = 3.0  # nats, for a change whose place is known: odds of twenty to one
CLEAR_JUMP = 50.0  # nats within a few frames, which stand out however poor the model is
RIVAL_SHARE = 0.75  # of the best fit, which another proposal must reach
SMOOTH_RIVAL_SHARE = 0.95  # the same for a smooth one, as it can mimic any other for a while
EDIT_SUFFICES = (1 + SMOOTH_RIVAL_SHARE) / 2  # of the best fit: an edit that reaches it leaves no room for a birth
LEAST_OF_KNOWN_SIZE = 0.6  # of an ending's or a return's size that the data must show, with a poor model
MOST_OF_KNOWN_SIZE = 1.4  # and the most that is credited to it
LARGE_INNOVATION = 3  # χ² for each channel, after which a lost frame is not taken for a quiet one
PROBE_BOTNET = 0.02  # of all loads: a likely size for the probe of a botnet
PROBE_SETPOINT = 0.02  # p.u.: the same for a setpoint
PROBE_BIAS = 10  # times its noise: the same for a channel's bias
PROBE_SLOPE = 0.5  # of a usual swing's first slope: between a swing's and a ramp's
TRIED_FREQUENCIES = 24  # for a sine, since its filter needs a near start
TRIED_OMEGA2_SIGMAS = 4  # above the mean of ω², up to which they reach: 2.2 Hz
TRIED_ANNOUNCEMENTS = 3  # at a time, the nearest first
TRIED_BESIDE_EDGE = 6  # births and trips that are tried together with a switching attack's edge
FOLLOWING_RIVALS = 2  # that are given a change which suits the leader, or are tried again with it at more process noise

# Swings that go on
DRIVEN_FOR = 2.0  # s without a change, after which they may be driven by a cause that was missed
UNDECAYED = 0.8  # of their size that they must have kept in that time. A damping of 2 % at 1 Hz leaves less
DRIVING_SHARE = 0.5  # of their size, which that cause must have: twice the worst grade of model error

# Slow ramps
RAMP_LAGS = (1.5, 3.0, 6.0, 12.0, 24.0)  # s over which they are looked for. Beyond that, drift moves as far
RAMP_SUSPECTS = 8  # loads in the basis of one
RAMP_LOOKS = 3  # a ramp is proposed again once it is older by one part in this many

# Trips
NEAR_NODES = 200  # among whose branches and machines a trip is looked for
SOLVED_TRIPS = 8  # whose network is solved, since the linear effect ranks them only roughly
TRIED_TRIPS = 3  # that become hypotheses
TRIP_BESIDE_EFFECT = 0.6  # of the fit of a free effect, which a trip must reach: it has no size to adjust
TRIP_BESIDE_TRIP = 0.9  # of the best trip's fit
TRIP_WORTH_SOLVING = 0.75  # of one load's fit, for a trip's linear effect, where trips are screened
TRIP_BESIDE_LOAD = 0.93  # the same for its solved effect
KEPT_TOPOLOGIES = 40  # so that a trip that is tried again is not factorised again
HARDLY_SEEN = 0.15  # of its broad prior's σ: a part of a new effect that is less well known is kept from the network
NETWORK_TOLERANCE = 1e-11  # p.u.²: the squared step at which voltages are solved, far below any sensor's noise
TOLERANCE_NODES = 100  # for which that holds; the sum over more may be larger

# The shortlist and the basis of a new effect
PURSUIT_ROUNDS = 7  # of matching pursuit; what needs more buses is diffuse
PURSUIT_NODES = 4  # that each round adds, as look-alikes come together
PURSUIT_GAIN = 4.0  # nats that a further round must explain, beyond chance
DIFFUSE_ROUNDS = 3  # of fitting an effect of any kind to the rest
LOCAL_SHARE = 0.8  # of the fit: if one load alone gives this much, the effect is that load's
LOCAL_LEAD = 0.2  # of that load's χ², by which it must also beat all loads together to rule a botnet out
LIKELY_OTHERS = 4  # shafts, setpoints and biases each, that join the shortlist
LIKELY_SIGMAS = 3  # by which a likely effect's prior exceeds twice its fitted size
LEADING_SHARE = 0.9  # of the best χ², from which its prior is not bounded by what is usual
NEEDED_BIAS_SHARE = 0.98  # of the best χ², from which a smooth cause may be a bias
DIRECTIONS = 48  # in which a new effect is estimated; each is a column of U
COLUMNS_PER_DIRECTION = 3  # of likely effects and errors, from which those are chosen
FAINTEST_DIRECTION = 2e-3  # χ² at its prior size, below which a direction is left out. A ramp may grow tenfold
FAINTEST_COLUMN = FAINTEST_DIRECTION / 10  # χ²: ten such columns can add up to a direction
DIRECTION_ROUNDING = 1e-11  # of the strongest direction's χ², below which one is mere rounding
WEIGHED_CANDIDATES = 120  # of one cause; the rest are nowhere near
WEIGHED_GROUPS = 60  # of two buses or of three: the best, among as many of the best with one bus less
STRAYING_CHANNELS = 12  # those that jump most; the others stray by less than their noise
ANNOUNCED_BUSES = 10  # the largest of an announcement, whose own sizes may be off
READINGS_PER_AGE = 3  # a young track's causes are weighed again after one part in this many of its age
READING_INTERVAL = 0.1  # s between those weighings at most
SELDOM_READING = 4  # times as long, while catching up and where weighing is slow

# The mixture
MOST_HYPOTHESES = 8  # kept at a time, beside the leader's parents
YOUNG_MARGIN = 25.0  # nats by which one may trail just after a change, when a few frames can reverse that
OLD_MARGIN = 12.0  # nats, later on
DECIDED = 5.0  # s after it was proposed, when one that still trails is dropped
STEPS_PER_FRAME = 5  # filter steps that may go into new hypotheses, on average
SLOW_RATE = 30  # frames a second; a slower stream has as many steps in a second, since as much happens in one
SAVED_SECONDS = 2.0  # s of those that can be saved up for an alarm
SETUP_STEPS = 6  # what a new hypothesis costs beside its catching up
RESERVE_DIVISOR = 3  # one part in this many of the savings is kept for changes to the leader
MOST_TRACKS = 8  # in one hypothesis; the oldest is then left to z
COMPRESS_EVERY = 4  # frames between compressions of U, each of which costs a few steps
COMPRESSION_HORIZON = 1.0  # s of innovations to come, by which U's columns are judged
NEGLIGIBLE_CHI2 = 0.05  # that a column may add to those and still be dropped
MOST_COLUMNS = 40  # of U, beyond one for each parameter
KEPT_COLUMNS = 0.7  # of a larger number, so that a wide U shrinks over a few rounds
WEIGHED_PACKETS = 8  # of a frame, the nearest first
CERTAIN_LOG_ODDS = 60.0  # nats at which the bank's odds are cut off, so that single precision holds them

# Memory
KEPT_SECONDS = RAMP_LAGS[-1] + 2  # s of packets, so that the slowest ramp can be filtered. Older events are final
KEPT_PAST = 3.0  # s beyond that for which a hypothesis keeps an ended cause: until its event is surely final
PAST_INTERVAL = 1.0  # s between looks at those
SPARE_FRAMES = 3  # beyond two windows that are kept whole, for the frames before an onset
REMEMBERED_CHANGES = 4  # by which hypotheses are told apart; older differences no longer count
REMEMBERED_PROPOSALS = 8  # that are made again after an earlier change is inserted
REMEMBERED_EDGES = 10  # of a switching attack: five cycles
REMEMBERED_PACKETS = 16_384  # to recognise replays: minutes of one packet a frame
REMEMBERED_SKIPS = 20  # of the clock; open events are younger than that
REMEMBERED_RANKINGS = 16  # of read-outs, which are slow to put into words
RANKED_CANDIDATES = 4  # of each cause, among which an event's rival is sought
RECENT_EVENTS = 20  # among which one that is going on is sought
MOST_WAITING = 100_000  # announcements; a day's schedule fits

# The design
DOUBLINGS = 16  # of the Riccati recursion: 65,536 frames are steady
RAISED_LEVEL_SECONDS = 2  # s of it at a raised level, at which no hypothesis stays for long
STRIDES_FROM_NOTHING = (10, 8, 6, 5)  # of a second, and then of ever shorter lengths, that settle a large covariance
STRIDES_FROM_BELOW = (1, 3, 3, 3)  # the same from the level below, which has the slow states nearly right
STRIDE_RATIO = 4  # between successive lengths
SINGLE_FRAME_STRIDES = 4  # to finish with, if the shortest length is longer
LARGEST_COVARIANCE = 1e20  # beyond which the recursion has diverged
COVARIANCE_ROUNDING = 1e-12  # by which a variance may be negative
LEAST_VARIANCE_SHARE = 1e-3  # of a rotor's predicted variance that a correction leaves, whatever the rounding
LEAST_VARIANCE = 1e-18  # rad² or Hz², so that even a tripped rotor has a σ
FEWEST_AGES = 8  # frames of a signature, however much memory they take
MOST_AGES = 120  # frames, which bounds the search at high rates
SIGNATURE_LOSS = 1e-5  # of the signatures' energy, which compression may lose
BIRTH_ROUNDS = 3  # of solving for p_b, which enters its own equation only through a logarithm
LOSS_DECIMALS = 3  # to which the widening after a lost frame is rounded, so that it ends
LOSS_ROUNDING = 5e-4  # half of the last of those decimals, which makes it round down
