"""The values that a hypothesis is made of, each against an answer that is worked out another way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import grid_hbf as hbf
from grid_hbf.model.circuit import CollapseError
from grid_hbf.monitor import priors
from grid_hbf.monitor.causes.cause import CausePrior, Leftover
from grid_hbf.monitor.design import design_for
from grid_hbf.monitor.hypotheses.amplitude import Amplitude
from grid_hbf.monitor.hypotheses.gaussian import Gaussian
from grid_hbf.monitor.hypotheses.history import NEVER, History, Incident
from grid_hbf.monitor.hypotheses.innovation import Innovation, Reception
from grid_hbf.monitor.hypotheses.model_error import ModelError
from grid_hbf.monitor.hypotheses.network import NetworkState, TotalDemand, total_demand
from grid_hbf.monitor.hypotheses.noise_level import NoiseLevel
from grid_hbf.monitor.hypotheses.rhythm import Rhythm
from grid_hbf.monitor.hypotheses.topology import Switching, Topology
from grid_hbf.monitor.hypotheses.tracks import Demand, Track, with_rows
from grid_hbf.monitor.hypotheses.waveform import FREE, OVER, motion
from grid_hbf.monitor.intake.frame import Frame
from grid_hbf.monitor.numerics import attempt

DESIGN = design_for(hbf.build_model("case9", sensors="pmu"), 0.01)
DT = 1 / DESIGN.rate
SEEDS = st.integers(0, 2**32)


def random_gaussian(seed):
    random = np.random.default_rng(seed)
    return Gaussian(random.normal(size=5), random.normal(size=(5, 7)))


def assert_moments(gaussian, mean, covariance):
    np.testing.assert_allclose(gaussian.mean, mean, atol=1e-8)
    np.testing.assert_allclose(gaussian.root @ gaussian.root.T, covariance, atol=1e-8)


class TestGaussian:
    @given(SEEDS)
    def test_a_parameter_that_is_added_widened_and_removed_leaves_the_rest_alone(self, seed):
        old = random_gaussian(seed)
        covariance = old.root @ old.root.T
        new = old.extended(np.array([4.0])).widened_by(np.array([5]), [3.0], float)
        assert_moments(new, [*old.mean, 4], np.pad(covariance, (0, 1)) + np.diag([0, 0, 0, 0, 0, 9]))
        assert_moments(new.without(slice(5, 6)), old.mean, covariance)

    @given(SEEDS)
    def test_absorbing_a_parameter_is_a_linear_map_and_leaves_the_original_alone(self, seed):
        old = random_gaussian(seed)
        new = old.with_multiple_added(slice(0, 2), np.array([2.0, -1.0]), source=4).with_known(slice(4, 5), 0)
        matrix = np.eye(5)
        matrix[:, 4] = [2, -1, 0, 0, 0]
        assert_moments(new, matrix @ old.mean, matrix @ old.root @ old.root.T @ matrix.T)
        np.testing.assert_array_equal(old.root, random_gaussian(seed).root)

    @given(SEEDS)
    def test_a_given_parameter_conditions_the_others_as_the_textbook_has_it(self, seed):
        old = random_gaussian(seed)
        covariance = old.root @ old.root.T
        gain = covariance[:, 4] / covariance[4, 4]
        new = old.given(slice(4, 5), np.array([2.0]), np.zeros((1, 1)))
        assert_moments(new, old.mean + gain * (2 - old.mean[4]), covariance - np.outer(gain, covariance[4]))

    def test_compression_drops_what_no_sensor_would_see_and_keeps_the_parameters(self):
        size = DESIGN.system.size
        root = 1e-9 * np.random.default_rng(0).normal(size=(size + 1, 30))
        root[size] = 1
        wide = Gaussian(np.zeros(size + 1), root)
        narrow = wide.compressed(DESIGN.filter(), frame=priors.COMPRESS_EVERY)
        assert (narrow.rank, narrow.root[size, 0] ** 2) == (1, pytest.approx(30))
        assert wide.compressed(DESIGN.filter(), frame=1) is wide


class TestWaveform:
    @given(st.floats(-5, 5), st.floats(-5, 5), st.floats(-3, 150), st.floats(-1, 1))
    def test_a_smooth_shape_follows_the_matrix_exponential(self, a, v, omega2, centre):
        def exact(omega2):
            return expm(DT * np.array([[0, 1, 0], [-omega2, 0, omega2], [0, 0, 0]]))[:2]

        moved = motion("swing", np.array([a, v, omega2, centre]), peak=1.0, wander=0.0, dt=DT)
        np.testing.assert_allclose(moved.parameters, [*exact(omega2) @ [a, v, centre], omega2, centre], atol=1e-9)
        np.testing.assert_allclose(moved.jacobian[:2, [0, 1, 3]], exact(omega2), atol=1e-9)
        by_omega2 = (exact(omega2 + 1e-4) - exact(omega2)) @ [a, v, centre] / 1e-4
        np.testing.assert_allclose(moved.jacobian[:2, 2], by_omega2, atol=2e-3)

    @pytest.mark.parametrize("centre", [0, 4])
    def test_a_sine_is_told_by_its_amplitude_at_any_phase(self, centre):
        amplitude = Amplitude()
        for age in range(100):
            phase = 5 * age * DT
            parameters = np.array([centre + 3 * math.sin(phase), 15 * math.cos(phase), 25, centre])
            amplitude = amplitude.updated("swing", parameters, 0, age, DT)
            assert (amplitude.size, amplitude.peak, amplitude.omega2) == pytest.approx((3, 3 + centre, 25))

    def test_a_step_keeps_its_size_through_a_pause(self):
        amplitude = Amplitude()
        for age, a in enumerate([-10, -9.5, -0.1]):
            amplitude = amplitude.updated("step", np.array([a, 0, 0, 0]), 0, age, DT)
        assert (amplitude.size, amplitude.peak) == (-9.5, 9.5)

    def test_a_slow_descent_does_not_drag_the_peak_down(self):
        amplitude = Amplitude()
        for age, a in enumerate(np.linspace(10, 0, 300)):
            amplitude = amplitude.updated("ramp", np.array([a, -2, 0, 0]), 0, age, DT)
        assert amplitude.peak == 10

    def test_a_free_amplitude_learns_the_pace_of_a_random_walk(self):
        amplitude = Amplitude(size=1, peak=1)
        paces = []
        for a in np.cumsum(np.random.default_rng(0).normal(0, 3 * math.sqrt(DT), 20_000)):
            amplitude = amplitude.updated(FREE, np.array([a, 0, 0, 0]), 0, 0, DT)
            paces.append(amplitude.pace)
        assert math.sqrt(np.mean(np.square(paces))) == pytest.approx(3, rel=0.1)


class TestRhythm:
    @given(st.integers(5, 60), st.integers(5, 60), st.integers(4, 30))
    def test_regular_switching_gives_its_period_and_its_next_edge(self, on, off, count):
        edges = np.cumsum([100] + [on, off] * 20).tolist()
        rhythm = Rhythm()
        for frame in edges[1 : count + 1]:
            rhythm = rhythm.switched(not rhythm.is_on, frame, start=100)
        assert (rhythm.period, rhythm.next_edge) == (on + off, edges[count + 1])

    def test_irregular_switching_has_no_period_and_one_ending_foretells_nothing(self):
        assert Rhythm((0, 10, 50, 55, 140, 260)).period is None
        assert Rhythm().switched(False, 30, start=0).next_edge is None


class TestTrack:
    def test_it_is_faint_from_the_first_frame_in_which_little_of_its_peak_is_left(self):
        track = Track(10, "step", effect=np.ones(2))
        faint_since = []
        for frame, a in enumerate([1, 0.5, 0.1, 0.05, 0.9], 10):
            track = track.followed(np.array([a, 0, 0, 0]), 0, frame, DT)
            faint_since.append(track.faint_since)
        assert faint_since == [None, None, 12, 12, None]

    def test_a_switching_attack_pauses_until_it_is_overdue(self):
        track = Track(0, OVER, stop=150, rhythm=Rhythm((0, 30, 60, 90, 120, 150)))
        assert [track.is_pausing(frame) for frame in (151, 185, 200)] == [True, True, False]

    def test_the_error_of_a_change_is_no_cause(self):
        assert not Track(0, "step", CausePrior((Leftover(0),))).is_cause


class TestNetwork:
    REST = np.zeros(DESIGN.system.size)

    def remainder(self, mw, state=REST):
        by_node = np.zeros(len(DESIGN.effects.mw), complex)
        by_node[DESIGN.effects.load_nodes[0]] = mw
        demand = TotalDemand(by_node, DESIGN.effects.of_demand(by_node))
        solved = NetworkState(Topology.of(DESIGN)).solved(DESIGN, state, demand)
        return solved and np.linalg.norm(solved.remainder)

    def test_the_remainder_is_of_second_order_and_absent_without_a_solution(self):
        assert self.remainder(0) < 1e-4
        assert self.remainder(20) / self.remainder(10) == pytest.approx(4, rel=0.1)
        assert self.remainder(0, self.REST + np.nan) is None

    def test_only_attacks_that_go_on_add_to_the_demand(self):
        demand = Demand(np.array([10 + 1j]), np.array([2.0]))
        tracks = (Track(0, "step", demand=demand), Track(1, OVER, demand=demand), Track(2, "step"))
        assert total_demand(with_rows(tracks, 1), np.arange(2.0, 12)) == (30 + 3j, 6)

    def test_a_line_that_closes_again_gives_the_cases_own_topology(self):
        intact = Topology.of(DESIGN)
        opened = intact.switched(Switching(branch=4).applied(intact.circuit))
        assert opened is not intact
        assert opened.switched(Switching(branch=4).applied(opened.circuit)) is intact


class TestInnovation:
    def misfits(self, bias):
        innovation = Innovation()
        misfits = []
        for normalised in np.random.default_rng(0).normal(bias, size=(4000, 10)):
            innovation = innovation.averaged(None, normalised, Frame(0, chi2_bound=10), smoothing=0.2)
            misfits.append(innovation.misfit)
        return innovation, np.mean(misfits)

    def test_the_running_mean_of_white_noise_has_a_chi2_of_one_for_each_channel(self):
        assert self.misfits(bias=0)[1] == pytest.approx(1, rel=0.05)

    def test_a_bias_stands_out_until_it_is_excused(self):
        innovation, misfit = self.misfits(bias=1)
        assert misfit == pytest.approx(1 + 9, rel=0.05)
        excused = innovation.excused().running_mean
        assert 9 * excused @ excused / 10 == pytest.approx(0.5)

    def test_a_reception_counts_frames_until_one_is_believed_and_uses_up_its_smear(self):
        reception = Reception().smeared(("a", "b", "c", "d")).missed(False).missed(True)
        assert reception == (2, 1, ("c", "d"))
        assert reception.believed() == (0, 0, ("d",))


class TestNoiseLevel:
    def test_it_rises_sooner_the_worse_the_misfit_and_never_beyond_the_top(self):
        noise = NoiseLevel().moved_to(1, frame=100)
        assert [noise.may_rise(DESIGN, 102, misfit) for misfit in (1.5, 10)] == [False, True]
        assert not NoiseLevel(priors.TOP_LEVEL).may_rise(DESIGN, 1000, 10)

    def test_it_falls_only_after_a_wait_and_a_hold(self):
        noise = NoiseLevel().moved_to(2, frame=100)
        assert [noise.may_fall(DESIGN, frame) for frame in (110, 130)] == [False, True]
        assert not noise.held(until=200).may_fall(DESIGN, 130)
        assert not NoiseLevel().may_fall(DESIGN, 130)


class TestModelError:
    def after_a_step(self, seconds, level):
        step = 50 * np.eye(DESIGN.effects.size)[0]  # MW at one machine
        error = ModelError().disturbed(0).excited(DESIGN, step, level)
        for _ in range(round(seconds / DT)):
            error = error.excited(DESIGN, step, 0)
        return error

    def test_a_step_excites_by_its_mw_and_is_then_forgotten(self):
        assert self.after_a_step(0, level=0).excitation == pytest.approx(50)
        assert self.after_a_step(priors.TRANSIENT_FADING, level=0).excitation == pytest.approx(50 / math.e)

    def test_a_model_that_needed_no_noise_is_doubted_less(self):
        good, poor = (self.after_a_step(0, level).validated(DESIGN, lambda _: 50) for level in (0, 4))
        assert good.is_validated and not good.has_been_poor(DESIGN) and poor.has_been_poor(DESIGN)
        assert 0 < good.level_of_doubt(DESIGN, 60, good.bound) < poor.level_of_doubt(DESIGN, 60, poor.bound)

    def test_nothing_is_doubted_outside_a_transient(self):
        assert self.after_a_step(0, level=4).level_of_doubt(DESIGN, DESIGN.frames(priors.TRANSIENT + 1), 1.0) == 0

    def test_one_causes_grade_is_expected_of_the_next(self):
        odds = ModelError().graded(np.array([0, 0, 1, 0])).grade_prior(DESIGN)
        assert (odds.argmax(), odds.sum()) == (2, pytest.approx(1))
        assert odds.min() > 0


class TestHistory:
    def test_it_remembers_the_last_few_changes(self):
        history = History()
        assert history.last_onset == NEVER
        for onset, label in enumerate("abcdef"):
            history = history.with_change(label, onset)
        assert (history.labels, history.last_onset) == (tuple("cdef"), 5)

    def test_each_incident_is_ended_by_its_own_cause_and_forgotten_later(self):
        incidents = Incident("line-trip", 1, branch=7), Incident("line-trip", 2, branch=8), Incident("unexplained", 3)
        history = History(past=incidents).with_reclosing(7, 10).with_unexplained_ended(20).with_reclosing(7, 30)
        assert [incident.stop for incident in history.past] == [10, None, 20]
        assert [incident.start for incident in history.without_ended_by(10).past] == [2, 3]


def test_a_numerical_failure_gives_none_and_a_bug_is_not_hidden():
    def collapse():
        raise CollapseError

    assert attempt(math.exp, 0) == 1
    assert [attempt(math.exp, 1e9), attempt(np.linalg.cholesky, -np.eye(2)), attempt(collapse)] == [None] * 3
    with pytest.raises(TypeError):
        attempt(math.exp, "one")
