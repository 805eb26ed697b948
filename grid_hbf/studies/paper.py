"""The experiments of section 6 of Forti et al. docs/paper.md lists what the paper leaves open, and the choices here."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._gallery import FOLDER
from .._types import Array
from ..filtering import GaussianMixture, HybridBernoulliFilter, LinearSystem, PacketChannel, Reduction
from ..model import build_model
from ..runs.running import suitable_threads

FILTER_FAKE_CHANCES = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A linear system, the attack on it, what its channel does, and the filter's settings."""

    matrices: dict[str, Any]  # the arguments of LinearSystem
    attack: Array
    attacked: range
    steps: int
    settings: dict[str, Any]  # those of HybridBernoulliFilter
    channel: PacketChannel  # as the filter assumes it
    fakes: float = 0.0  # injected in each step, on average
    substituted: float = 0.0  # the true chance

    def simulate(self, seed: int) -> tuple[Array, Array, list[Array], Array]:
        """The true states and attacks, each step's packets, and whether the real one was among them."""
        m, random = self.matrices, np.random.default_rng(seed)
        process, noise = (
            random.multivariate_normal(np.zeros(len(m[name])), m[name], self.steps)
            for name in ("process_noise", "measurement_noise")
        )
        attacks = np.outer([step in self.attacked for step in range(self.steps)], self.attack)
        states = np.zeros_like(process)
        for k in range(self.steps - 1):
            states[k + 1] = m["transition_matrix"] @ states[k] + m["input_matrix"] @ attacks[k] + process[k]
        readings = states @ m["measurement_matrix"].T + noise
        if "feedthrough_matrix" in m:
            readings += attacks @ m["feedthrough_matrix"].T
        delivered = random.random(self.steps) < self.channel.p_deliver
        replaced = delivered & (random.random(self.steps) < self.substituted)
        packets = []
        for reading, real, count in zip(
            readings, delivered & ~replaced, random.poisson(self.fakes, self.steps) + replaced, strict=True
        ):
            fakes = random.uniform(self.channel.fake_low, self.channel.fake_high, (count, len(reading)))  # type: ignore[arg-type]
            packets.append(random.permutation(np.vstack([fakes, reading])) if real else fakes)
        return states, attacks, packets, delivered & ~replaced

    def build_filter(self) -> HybridBernoulliFilter:
        return HybridBernoulliFilter(LinearSystem(**self.matrices), channel=self.channel, **self.settings)

    def run(self, seed: int) -> dict[str, Array]:
        """One run with the paper's MAP estimates. Without feedthrough, a step's verdict is on the step before."""
        states, attacks, packets, real = self.simulate(seed)
        bayes = self.build_filter()
        estimates = [bayes.step(rows) for rows in packets]
        if "feedthrough_matrix" not in self.matrices:
            attacks = np.vstack([0 * attacks[:1], attacks[:-1]])
        return {
            "states": states,
            "attacks": attacks,
            "real": real,
            "fakes": np.array([len(rows) for rows in packets]) - real,
            "probability": np.array([estimate.attack_probability for estimate in estimates]),
            "estimated_states": np.array([estimate.map_state[0] for estimate in estimates]),
            "estimated_attacks": np.array([estimate.map_attack[0] for estimate in estimates]),
        }


def benchmark() -> Experiment:
    """Section 6.1, with the matrices of Yong, Zhu and Frazzoli."""
    unit, process, noise = np.eye(5), np.eye(5), np.eye(5)
    process[[1, 2], [2, 1]] = noise[[0, 3], [3, 0]] = 0.5
    noise[[1, 4], [4, 1]] = 0.3
    transition = [[0.5, 2, 0, 0, 0], [0, 0.2, 1, 0, 1], [0, 0, 0.3, 0, 1], [0, 0, 0, 0.7, 1], [0, 0, 0, 0, 0.1]]
    return Experiment(
        matrices={
            "transition_matrix": np.array(transition),
            "input_matrix": unit[:, [0, 1]],
            "measurement_matrix": unit,
            "feedthrough_matrix": unit[:, [2, 0]],
            "process_noise": 1e-4 * process,
            "measurement_noise": 1e-2 * noise,
        },
        attack=np.array([10.0, 20.0]),
        attacked=range(150, 350),
        steps=500,
        settings={
            "state": GaussianMixture.of([10, 10, 0, 0, 0], 1e4 * unit),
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
    """Section 6.2, in its units: radians, radians per second and per unit."""
    model = build_model("case14", FOLDER / "machines" / "paper14.csv", rate=100, network="dc")
    units = np.repeat([1, 2 * np.pi], 5)
    victims = [model.load_buses.index(bus) for bus in (3, 9)]
    return Experiment(
        matrices={
            "transition_matrix": units[:, None] * model.transition_matrix / units,
            "input_matrix": units[:, None] * model.input_matrix[:, victims] * 100,
            "measurement_matrix": np.eye(10),
            "process_noise": 0.01 * np.eye(10),
            "measurement_noise": 0.01 * np.eye(10),
        },
        attack=np.array([0.2, 0.1]),
        attacked=range(50, 150),
        steps=150,
        settings={
            "state": GaussianMixture.of(np.zeros(10), np.eye(10)),
            "attack_prior": GaussianMixture.of([0.302, 0.128], 0.005 * np.eye(2)),
            "attack_probability": 0.1,
            "p_birth": 0.05,
            "p_survive": 0.95,
            "reduction": Reduction(prune=1e-2, merge=3),
        },
        channel=PacketChannel(p_deliver=0.95, fake_low=-10, fake_high=5, mode="injection"),
        fakes=5,
    )


def substitution(true_chance: float, filter_chance: float) -> Experiment:
    channel = PacketChannel(p_fake=filter_chance, fake_low=-10, fake_high=5, mode="substitution")
    return replace(injection(), channel=channel, fakes=0, substituted=true_chance)


def experiments(runs: int) -> dict[str, tuple[Experiment, int]]:
    """Each experiment and its number of runs. The paper states that number only for the injection study."""
    fewer = max(runs // 5, 1)
    sweep = {f"sweep {chance:g}": (substitution(0.1, chance), fewer) for chance in FILTER_FAKE_CHANCES}
    return {
        "benchmark": (benchmark(), max(runs // 20, 1)),
        "injection": (injection(), runs),
        "substitution": (substitution(0.3, 0.3), runs),
    } | sweep


def batch_sums(name: str, experiment: Experiment, seeds: range) -> tuple[str, int, dict[str, Array]]:
    """Per step, the sums over some runs of what the figures average."""
    sums: dict[str, Any] = dict.fromkeys(("probability", "flagged", "state_error", "attack_error"), 0)
    with suitable_threads(None):
        for run in map(experiment.run, seeds):
            sums["probability"] += run["probability"]
            sums["flagged"] += 1 * (run["probability"] > 0.5)
            sums["state_error"] += (run["estimated_states"] - run["states"]) ** 2
            sums["attack_error"] += (run["estimated_attacks"] - run["attacks"]) ** 2
    return name, seeds.start, sums
