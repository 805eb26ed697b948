"""The experiments of section 6 of Forti et al. docs/paper.md lists what the paper leaves open, and the choices here."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._gallery import FOLDER
from .._types import Array
from ..filtering import GaussianMixture, HybridBernoulliFilter, LinearSystem, PacketChannel, Reduction
from ..model import build_model
from ..runs.running import suitable_threads

Series = dict[str, Array]  # quantities by name, each with a row for every time step

FILTER_FAKE_CHANCES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)  # the filter's p_f at each point of the sweep
SWEEP_TRUE_CHANCE = 0.1  # that a packet is replaced, throughout the sweep

# The 14-bus system. Its state is every machine's angle, and then every machine's speed.
MACHINES = 5
ATTACKED_BUSES = (3, 9)
STEPS = 150
ATTACK_STEP = 50
_BASE_MVA = 100
_FAKE_LOW = -10
_FAKE_HIGH = 5

_ALARM_PROBABILITY = 0.5  # above which the MAP decision is that there is an attack


class Simulated(NamedTuple):
    """What truly happens in one run. Each field has an entry for every step."""

    states: Array
    attacks: Array
    packets: list[Array]
    has_real_packet: Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """A linear system, the attack on it, what its channel does, and the filter's settings."""

    matrices: dict[str, Any]  # the arguments of LinearSystem
    attack: Array
    attacked: range  # the steps in which it acts
    steps: int
    settings: dict[str, Any]  # the arguments of HybridBernoulliFilter
    channel: PacketChannel  # as the filter assumes it
    fakes: float = 0.0  # injected in each step, on average
    substituted: float = 0.0  # the true chance that a packet is replaced

    def simulate(self, seed: int) -> Simulated:
        """Draw one run of the system and its channel.

        x[k+1] = A x[k] + G a[k] + w[k] and y[k] = C x[k] + H a[k] + v[k], where H is zero without feedthrough.
        """
        random = np.random.default_rng(seed)
        process_noise = self._draw_noise(random, self.matrices["process_noise"])
        measurement_noise = self._draw_noise(random, self.matrices["measurement_noise"])
        attacks = np.zeros((self.steps, len(self.attack)))
        attacks[[step in self.attacked for step in range(self.steps)]] = self.attack

        transition_matrix = self.matrices["transition_matrix"]
        input_matrix = self.matrices["input_matrix"]
        states = np.zeros_like(process_noise)
        for k in range(self.steps - 1):
            states[k + 1] = transition_matrix @ states[k] + input_matrix @ attacks[k] + process_noise[k]
        readings = states @ self.matrices["measurement_matrix"].T + measurement_noise
        if self._has_feedthrough:
            readings += attacks @ self.matrices["feedthrough_matrix"].T

        packets, has_real_packet = self._transmit(random, readings)
        return Simulated(states, attacks, packets, has_real_packet)

    def build_filter(self) -> HybridBernoulliFilter:
        """Return a new filter for this experiment."""
        return HybridBernoulliFilter(LinearSystem(**self.matrices), channel=self.channel, **self.settings)

    def run(self, seed: int) -> Series:
        """Simulate and filter one run, and return the truth beside the paper's MAP estimates."""
        truth = self.simulate(seed)
        bayes_filter = self.build_filter()
        estimates = [bayes_filter.step(packets) for packets in truth.packets]
        attacks = truth.attacks
        if not self._has_feedthrough:  # then a step's verdict is on the step before
            attacks = np.vstack([np.zeros_like(attacks[:1]), attacks[:-1]])
        packet_counts = np.array([len(packets) for packets in truth.packets])
        return {
            "states": truth.states,
            "attacks": attacks,
            "real": truth.has_real_packet,
            "fakes": packet_counts - truth.has_real_packet,
            "probability": np.array([estimate.attack_probability for estimate in estimates]),
            "estimated_states": np.array([estimate.map_state[0] for estimate in estimates]),
            "estimated_attacks": np.array([estimate.map_attack[0] for estimate in estimates]),
        }

    @property
    def _has_feedthrough(self) -> bool:
        return "feedthrough_matrix" in self.matrices

    def _draw_noise(self, random: np.random.Generator, covariance: Array) -> Array:
        return random.multivariate_normal(np.zeros(len(covariance)), covariance, self.steps)

    def _transmit(self, random: np.random.Generator, readings: Array) -> tuple[list[Array], Array]:
        """Return each step's packets in a random order, and whether the real one is among them."""
        is_delivered = random.random(self.steps) < self.channel.p_deliver
        is_replaced = is_delivered & (random.random(self.steps) < self.substituted)
        has_real_packet = is_delivered & ~is_replaced
        fake_counts = random.poisson(self.fakes, self.steps) + is_replaced

        packets = []
        for step, reading in enumerate(readings):
            shape = (fake_counts[step], len(reading))
            fakes = random.uniform(self.channel.fake_low, self.channel.fake_high, shape)  # type: ignore[arg-type]
            if has_real_packet[step]:
                packets.append(random.permutation(np.vstack([fakes, reading])))
            else:
                packets.append(fakes)
        return packets, has_real_packet


def attacked_steps(run: Series) -> Array:
    """Tell for each step of a result of `Experiment.run` whether the filter should find an attack."""
    return np.asarray(run["attacks"].any(axis=1))


def benchmark() -> Experiment:
    """Return the experiment of section 6.1, with the matrices of Yong, Zhu and Frazzoli."""
    identity = np.eye(5)
    transition_matrix = [
        [0.5, 2, 0, 0, 0],
        [0, 0.2, 1, 0, 1],
        [0, 0, 0.3, 0, 1],
        [0, 0, 0, 0.7, 1],
        [0, 0, 0, 0, 0.1],
    ]
    process_correlation = [
        [1, 0, 0, 0, 0],
        [0, 1, 0.5, 0, 0],
        [0, 0.5, 1, 0, 0],
        [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    measurement_correlation = [
        [1, 0, 0, 0.5, 0],
        [0, 1, 0, 0, 0.3],
        [0, 0, 1, 0, 0],
        [0.5, 0, 0, 1, 0],
        [0, 0.3, 0, 0, 1],
    ]
    return Experiment(
        matrices={
            "transition_matrix": np.array(transition_matrix),
            "input_matrix": identity[:, [0, 1]],
            "measurement_matrix": identity,
            "feedthrough_matrix": identity[:, [2, 0]],
            "process_noise": 1e-4 * np.array(process_correlation),
            "measurement_noise": 1e-2 * np.array(measurement_correlation),
        },
        attack=np.array([10.0, 20.0]),
        attacked=range(150, 350),
        steps=500,
        settings={
            "state": GaussianMixture.of([10, 10, 0, 0, 0], 1e4 * identity),
            "attack_prior": GaussianMixture.of([15.1, 25.53], 50 * np.eye(2)),
            "attack_probability": 0.1,
            "p_birth": 0.2,
            "p_survive": 0.8,
            "reduction": Reduction(prune=1e-3, merge=3),
        },
        channel=PacketChannel(p_deliver=0.98, fake_low=-0.3, fake_high=140.3, mode="injection"),
        fakes=10,
    )


@cache
def injection() -> Experiment:
    """Return the 14-bus experiment of section 6.2, in its units: radians, radians per second and per unit."""
    model = build_model("case14", FOLDER / "machines" / "paper14.csv", rate=100, network="dc")
    to_paper_units = np.repeat([1, 2 * np.pi], MACHINES)  # the model's speeds are in Hz
    attacked_loads = [model.load_buses.index(bus) for bus in ATTACKED_BUSES]
    state_size = 2 * MACHINES
    return Experiment(
        matrices={
            "transition_matrix": to_paper_units[:, None] * model.transition_matrix / to_paper_units,
            "input_matrix": to_paper_units[:, None] * model.input_matrix[:, attacked_loads] * _BASE_MVA,
            "measurement_matrix": np.eye(state_size),
            "process_noise": 0.01 * np.eye(state_size),
            "measurement_noise": 0.01 * np.eye(state_size),
        },
        attack=np.array([0.2, 0.1]),
        attacked=range(ATTACK_STEP, STEPS),
        steps=STEPS,
        settings={
            "state": GaussianMixture.of(np.zeros(state_size), np.eye(state_size)),
            "attack_prior": GaussianMixture.of([0.302, 0.128], 0.005 * np.eye(2)),
            "attack_probability": 0.1,
            "p_birth": 0.05,
            "p_survive": 0.95,
            "reduction": Reduction(prune=1e-2, merge=3),
        },
        channel=PacketChannel(p_deliver=0.95, fake_low=_FAKE_LOW, fake_high=_FAKE_HIGH, mode="injection"),
        fakes=5,
    )


def substitution(true_chance: float, filter_chance: float) -> Experiment:
    """Return the 14-bus experiment with packets that are replaced, at a chance that the filter may misjudge."""
    channel = PacketChannel(p_fake=filter_chance, fake_low=_FAKE_LOW, fake_high=_FAKE_HIGH, mode="substitution")
    return replace(injection(), channel=channel, fakes=0, substituted=true_chance)


class Planned(NamedTuple):
    """An experiment, and how often it is run."""

    experiment: Experiment
    runs: int


def experiments(runs: int) -> dict[str, Planned]:
    """Return every experiment by name. The paper states the number of runs only for the injection study."""
    plan = {
        "benchmark": Planned(benchmark(), max(runs // 20, 1)),
        "injection": Planned(injection(), runs),
        "substitution": Planned(substitution(true_chance=0.3, filter_chance=0.3), runs),
    }
    for chance in FILTER_FAKE_CHANCES:
        plan[sweep_name(chance)] = Planned(substitution(SWEEP_TRUE_CHANCE, chance), max(runs // 5, 1))
    return plan


def sweep_name(filter_chance: float) -> str:
    """Return the name of the experiment at one point of the sweep."""
    return f"sweep {filter_chance:g}"


class Batch(NamedTuple):
    """The sums, over some runs of an experiment, of what the figures average."""

    name: str
    first_seed: int
    sums: Series


def run_batch(name: str, experiment: Experiment, seeds: range) -> Batch:
    """Run an experiment with each seed. The errors that are summed are squared ones."""
    sums: dict[str, Any] = dict.fromkeys(("probability", "flagged", "state_error", "attack_error"), 0)
    with suitable_threads(None):
        for seed in seeds:
            run = experiment.run(seed)
            sums["probability"] += run["probability"]
            sums["flagged"] += (run["probability"] > _ALARM_PROBABILITY).astype(int)
            sums["state_error"] += (run["estimated_states"] - run["states"]) ** 2
            sums["attack_error"] += (run["estimated_attacks"] - run["attacks"]) ** 2
    return Batch(name, seeds.start, sums)
