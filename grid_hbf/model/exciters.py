"""Exciters, each of which returns the field voltage. `controls` says how a model is written."""

import math
from functools import partial

import numpy as np

from .._types import Array
from .controls import NO_LIMIT, SHORTEST_INTEGRATOR, Control, Terminals, saturation
from .diagram import Diagram, Limits, Signal

_TINY = 1e-9  # p.u.; keeps a dead source from dividing by zero


def _voltage_error(diagram: Diagram, unit: Terminals, tr: float, rest: float) -> Signal:
    """Return the setpoint less the voltage as sensed through the lag `tr`, with the setpoint that makes this `rest`."""
    sensed = diagram.lag(unit.voltage, tr)
    return (unit.reference - sensed).resting_at(rest)


def sexs(
    diagram: Diagram, unit: Terminals,
    ta_tb: float, tb: float, k: float, te: float, emin: float, emax: float,
) -> Signal:  # fmt: skip
    """SEXS is the simplified exciter: a lead-lag, then a gain with a limited lag."""
    error = _voltage_error(diagram, unit, tr=0, rest=unit.field_current.rest / k)
    compensated = diagram.lead_lag(error, ta_tb * tb, tb)
    return diagram.lag(k * compensated, te, (emin, emax))


def scrx(
    diagram: Diagram, unit: Terminals,
    ta_tb: float, tb: float, k: float, te: float, emin: float, emax: float, solid: float, _rc: float,
) -> Signal:  # fmt: skip
    """SCRX is SEXS times its supply, which is the terminal voltage unless it is `solid`."""
    supply = Signal(1) if solid else unit.voltage
    error = _voltage_error(diagram, unit, tr=0, rest=unit.field_current.rest / supply.rest / k)
    compensated = diagram.lead_lag(error, ta_tb * tb, tb)
    regulator = diagram.lag(k * compensated, te, (emin, emax))
    return diagram.apply(np.multiply, supply, regulator)


def _saturation_loss(field: Array, knee: Array, gain: Array) -> Array:
    """Return E · S(E)."""
    return gain * np.maximum(field - knee, 0) ** 2


def dc_exciter(
    diagram: Diagram, unit: Terminals,
    tr: float, ka: float, ta: float, tb: float, tc: float, vrmax: float, vrmin: float, ke: float, te: float,
    kf: float, tf: float, _switch: float, e1: float, s1: float, e2: float, s2: float,
    *, bus_fed: bool = False,
) -> Signal:  # fmt: skip
    """A DC commutator exciter saturates, and has rate feedback.

    If it is `bus_fed`, its regulator's limits follow the terminal voltage.
    """
    field = diagram.variable(unit.field_current.rest)
    loss = diagram.apply(_saturation_loss, field, *saturation(e1, s1, e2, s2))
    drawn = ke * field + loss

    error = _voltage_error(diagram, unit, tr, drawn.rest / ka)
    rate_feedback = diagram.washout(field, kf, tf)
    compensated = diagram.lead_lag(error - rate_feedback, tc, tb)
    supply = unit.voltage if bus_fed else Signal(1)
    limits = (vrmin * supply, (vrmax or NO_LIMIT) * supply)
    regulator = diagram.lag(ka * compensated, ta, limits)
    return diagram.integrate(field, (regulator - drawn) / max(te, SHORTEST_INTEGRATOR))


def ieeet1(
    diagram: Diagram, unit: Terminals,
    tr: float, ka: float, ta: float, vrmax: float, vrmin: float, ke: float, te: float, kf: float, tf: float,
    switch: float, e1: float, s1: float, e2: float, s2: float,
) -> Signal:  # fmt: skip
    """IEEET1 is a DC exciter without the lead-lag."""
    return dc_exciter(diagram, unit, tr, ka, ta, 0, 0, vrmax, vrmin, ke, te, kf, tf, switch, e1, s1, e2, s2)


def _static_regulator(
    diagram: Diagram, unit: Terminals,
    tr: float, ka: float, ta: float, kf: float, tf: float,
    *, input_limits: Limits, lead_lags: list[tuple[float, float]], output_limits: Limits | None = None,
) -> Signal:  # fmt: skip
    """Return the output of a static exciter's regulator, which has rate feedback from that output."""
    rest = unit.field_current.rest
    output = diagram.variable(rest) if kf else Signal(rest)
    error = _voltage_error(diagram, unit, tr, rest / ka)
    rate_feedback = diagram.washout(output, kf, tf)
    signal = diagram.limit(error - rate_feedback, input_limits)
    for lead, lag in lead_lags:
        signal = diagram.lead_lag(signal, lead, lag)
    if kf:
        return diagram.follow(output, ka * signal, ta, output_limits)
    return diagram.lag(ka * signal, ta, output_limits)


def exst1(
    diagram: Diagram, unit: Terminals,
    tr: float, vimax: float, vimin: float, tc: float, tb: float, ka: float, ta: float, vrmax: float, vrmin: float,
    kc: float, kf: float, tf: float,
) -> Signal:  # fmt: skip
    """EXST1 is a static exciter whose limits follow the terminal voltage, less the drop in its rectifier."""
    regulator = _static_regulator(diagram, unit, tr, ka, ta, kf, tf, input_limits=(vimin, vimax), lead_lags=[(tc, tb)])
    drop = kc * unit.field_current
    return diagram.limit(regulator, (vrmin * unit.voltage - drop, vrmax * unit.voltage - drop))


def esst1a(
    diagram: Diagram, unit: Terminals,
    _uel: float, _vos: float, tr: float, vimax: float, vimin: float, tc: float, tb: float, tc1: float, tb1: float,
    ka: float, ta: float, vamax: float, vamin: float, vrmax: float, vrmin: float, kc: float, kf: float, tf: float,
    klr: float, ilr: float,
) -> Signal:  # fmt: skip
    """ESST1A is a static exciter with two lead-lags and a limiter of the field current."""
    lead_lags = [(tc, tb), (tc1, tb1)]
    regulator = _static_regulator(
        diagram,
        unit,
        tr,
        ka,
        ta,
        kf,
        tf,
        input_limits=(vimin, vimax),
        lead_lags=lead_lags,
        output_limits=(vamin, vamax),
    )
    current_limiter = diagram.apply(np.maximum, klr * (unit.field_current - ilr), 0).resting_at(0)
    floor = vrmin * unit.voltage
    ceiling = vrmax * unit.voltage - kc * unit.field_current
    return diagram.limit(regulator - current_limiter, (floor, ceiling))


def _rectified(real: Array, imaginary: Array, load: Array, ceiling: Array) -> Array:
    """Return the source voltage times the rectifier's regulation characteristic F_EX.

    The rectifier has three modes, by its loading I_N. Their numbers are those of IEEE Std 421.5.
    """
    source = np.hypot(real, imaginary) + _TINY
    loading = load / source
    light = 1 - 0.577 * loading
    medium = np.sqrt(np.maximum(0.75 - loading**2, 0))
    heavy = 1.732 * (1 - loading)
    factor = np.where(loading < 0.75, medium, heavy)
    factor = np.where(loading <= 0.433, light, factor)
    factor = np.minimum(np.maximum(factor, 0), 1)
    return np.minimum(source * factor, ceiling)


def _compound_supply(
    diagram: Diagram, unit: Terminals, kp: float, ki: float, xl: float, theta: float, kc: float, vbmax: float
) -> Signal:
    """Return V_B, the rectified voltage of a source of K_P V + j (K_I + K_P X_L) I."""
    angle = math.radians(theta)
    by_voltage = kp * complex(math.cos(angle), math.sin(angle))
    by_current = 1j * (ki + by_voltage * xl)
    parts = [(by_voltage, unit.v_d), (1j * by_voltage, unit.v_q), (by_current, unit.i_d), (1j * by_current, unit.i_q)]
    real = sum(gain.real * signal for gain, signal in parts)
    imaginary = sum(gain.imag * signal for gain, signal in parts)
    return diagram.apply(_rectified, real, imaginary, kc * unit.field_current, vbmax)


def esst3a(
    diagram: Diagram, unit: Terminals,
    tr: float, vimax: float, vimin: float, km: float, tc: float, tb: float, ka: float, ta: float, vrmax: float,
    vrmin: float, kg: float, kp: float, ki: float, vbmax: float, kc: float, xl: float, vgmax: float, theta: float,
    tm: float, vmmax: float, vmmin: float,
) -> Signal:  # fmt: skip
    """ESST3A is a static exciter with a compound source, and an inner loop that regulates the field voltage."""
    supply = _compound_supply(diagram, unit, kp, ki, xl, theta, kc, vbmax)
    inner = diagram.variable(unit.field_current.rest / supply.rest)
    field = diagram.apply(np.multiply, supply, inner)
    feedback = diagram.apply(np.minimum, kg * field, vgmax)

    error = _voltage_error(diagram, unit, tr, (inner.rest / km + feedback.rest) / ka)
    error = diagram.limit(error, (vimin, vimax))
    compensated = diagram.lead_lag(error, tc, tb)
    regulator = diagram.lag(ka * compensated, ta, (vrmin, vrmax))
    diagram.follow(inner, km * (regulator - feedback), tm, (vmmin, vmmax))
    return field


def esst4b(
    diagram: Diagram, unit: Terminals,
    tr: float, kpr: float, kir: float, vrmax: float, vrmin: float, ta: float, kpm: float, kim: float, vmmax: float,
    vmmin: float, kg: float, kp: float, ki: float, vbmax: float, kc: float, xl: float, theta: float,
) -> Signal:  # fmt: skip
    """ESST4B has the source and the two loops of ESST3A, with a PI controller in each loop."""
    supply = _compound_supply(diagram, unit, kp, ki, xl, theta, kc, vbmax)
    field_rest = unit.field_current.rest
    sensed_field = diagram.variable(field_rest) if kg else Signal(field_rest)
    inner_rest = field_rest / supply.rest
    inner_error_rest = 0 if kim else inner_rest / kpm  # without an integrator it takes an error to hold the field
    regulator_rest = kg * field_rest + inner_error_rest

    error = _voltage_error(diagram, unit, tr, rest=0)
    regulator = diagram.pi(error, kpr, kir, regulator_rest, (vrmin, vrmax))
    regulator = diagram.lag(regulator, ta)
    inner = diagram.pi(regulator - kg * sensed_field, kpm, kim, inner_rest, (vmmin, vmmax))
    field = diagram.apply(np.multiply, supply, inner)
    if kg:
        diagram.follow(sensed_field, field, seconds=0)
    return field


EXCITERS: dict[str, Control] = {
    "SEXS": sexs,
    "SCRX": scrx,
    "IEEET1": ieeet1,
    "IEEEX1": dc_exciter,
    "EXDC1": dc_exciter,
    "ESDC1A": dc_exciter,
    "EXDC2": partial(dc_exciter, bus_fed=True),
    "ESDC2A": partial(dc_exciter, bus_fed=True),
    "EXST1": exst1,
    "ESST1A": esst1a,
    "ESST3A": esst3a,
    "ESST4B": esst4b,
}
