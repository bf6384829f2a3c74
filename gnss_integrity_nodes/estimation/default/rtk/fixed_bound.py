"""The fault hypotheses of a position that rests on fixed ambiguities."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Fixed, channel_bias_cycles2
from gnss_integrity_nodes.integrity.separation import major_sigma_m
from gnss_integrity_nodes.solution import WRONG_FIX, Hypotheses

_LARGEST_BUDGETED_PROBABILITY = 3e-6  # of a wrong fix; above it the level is the float solution's
_LEAST_BUDGETED_PROBABILITY = 1e-9
# A fix that is not sure may still stand in for a sure one under a rare fault, as both must then strike at once.
_LARGEST_STAND_IN_PROBABILITY, _RARE_FAULT_PROBABILITY = 1e-3, 2e-5
_SIGMA_MARGIN = 2.0
_REFLECTION_CYCLES = 0.25  # the most that a reflection weaker than the direct signal shifts a carrier
_CODE_SEPARATION_M = 0.4  # two makes' codes part the float solutions by this, which is no evidence against a fix
_UNKNOWN_M = 30.0
_REACH_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A position with its hypotheses, which hold unless the fix that it rests on is wrong."""

    position_ecef_m: Floats
    hypotheses: Hypotheses
    wrong_probability: float = 0.0
    stand_in_probability: float = 0.0  # the largest budget of the other fixes that its rare hypotheses rest on

    @property
    def budgeted_probability(self) -> float:
        return _budgeted(self.wrong_probability)

    @property
    def is_sure(self) -> bool:
        return is_sure(self.wrong_probability)

    @property
    def budgets(self) -> Floats:
        """For each hypothesis, the chance of wrong integers that the budget takes."""
        own = self.budgeted_probability
        return np.where(_is_rare(self.hypotheses), max(self.stand_in_probability, own), own)

    def seen_from(self, position_ecef_m: Floats, rotation_enu_ecef: Floats) -> Hypotheses:
        """For an estimate that lies elsewhere."""
        return self.hypotheses.widened(rotation_enu_ecef @ (position_ecef_m - self.position_ecef_m))

    def helped_by(self, other: "Candidate", rotation_enu_ecef: Floats) -> "Candidate":
        """For each fault the tighter of the two solutions that are free of it, where the other is sure enough."""
        ours, apart_m = self.hypotheses, rotation_enu_ecef @ (other.position_ecef_m - self.position_ecef_m)
        theirs = replace(
            other.hypotheses,
            separation_enu_m=other.hypotheses.separation_enu_m + apart_m,
            separation_covariance_enu_m2=other.hypotheses.covariance_enu_m2 + ours.covariance_enu_m2[0],
        )
        allowed = np.maximum(_is_rare(ours) * _LARGEST_STAND_IN_PROBABILITY, self.budgeted_probability)
        taken = (other.budgets <= allowed) & (_reach_m(theirs) < _reach_m(ours))
        return replace(
            self,
            hypotheses=Hypotheses.join([ours, theirs]).select(np.arange(len(ours)) + len(ours) * taken),
            stand_in_probability=float(other.budgets[taken].max(initial=self.stand_in_probability)),
        )


def is_sure(wrong_probability: float) -> bool:
    return _budgeted(wrong_probability) <= _LARGEST_BUDGETED_PROBABILITY


def _budgeted(wrong_probability: float) -> float:
    """The root is about what the probability would be if every variance were twice the model's."""
    return max(math.sqrt(wrong_probability), _LEAST_BUDGETED_PROBABILITY)


def _is_rare(hypotheses: Hypotheses) -> Bools:
    return hypotheses.probability < _RARE_FAULT_PROBABILITY


def with_wrong_fix(right: Hypotheses, floats: Hypotheses, wrong_probability: Floats) -> Hypotheses:
    """Each fault twice: with right integers, and with wrong ones, which leaves the float solution."""
    label = np.char.strip(np.char.add(f"{WRONG_FIX} ", floats.label))
    spread_m2 = floats.separation_covariance_enu_m2 + _CODE_SEPARATION_M**2 * np.eye(3)
    probability = floats.probability * wrong_probability
    wrong = replace(floats, label=label, probability=probability, separation_covariance_enu_m2=spread_m2)
    return Hypotheses.join([right, wrong])


def carrier_hypotheses(
    floats: Hypotheses, carriers: Differences, errors_m2: Floats, fixed: Fixed, rotation_enu_ecef: Floats
) -> Hypotheses:
    """Least squares on the fixed combinations, less what each hypothesis suspects, with its float solution as a prior.

    `floats` must be seen from the fix, and `errors_m2` is the carriers' covariance.
    """
    names, wavelength_m = carriers.ranges.satellite.tolist(), carriers.ranges.wavelength_m
    suspects = [set(label.split()) for label in floats.label.tolist()]
    lost = np.array([[name in each or name[0] in each for name in names] for each in suspects])
    cycles_per_m, gradient = fixed.combinations / wavelength_m, carriers.gradient_ecef @ rotation_enu_ecef.T
    spread = _SIGMA_MARGIN**2 * cycles_per_m @ errors_m2 @ cycles_per_m.T
    spread += fixed.combinations @ channel_bias_cycles2(carriers) @ fixed.combinations.T
    spread = spread + (cycles_per_m * lost[:, None, :] * _UNKNOWN_M**2) @ cycles_per_m.T
    weighted = np.linalg.solve(spread, (cycles_per_m @ gradient)[None]).transpose(0, 2, 1) @ cycles_per_m
    information, float_information = weighted @ gradient, np.linalg.inv(floats.covariance_enu_m2)
    covariance_m2 = np.linalg.inv((information + information.transpose(0, 2, 1)) / 2 + float_information)
    gain, float_gain = covariance_m2 @ weighted, covariance_m2 @ float_information

    separation_m = gain @ (fixed.misfit_sigmas * carriers.carrier_sigma_m)
    float_bias_m = floats.bias_enu_m + np.abs(floats.separation_enu_m)
    bias_m = np.abs(gain) @ (_REFLECTION_CYCLES * wavelength_m)
    return replace(
        floats,
        separation_enu_m=separation_m,
        covariance_enu_m2=covariance_m2,
        separation_covariance_enu_m2=covariance_m2 - 0.9 * covariance_m2[0] + np.outer(*separation_m[[0, 0]]),
        bias_enu_m=bias_m + (np.abs(float_gain) @ float_bias_m[..., None])[..., 0],
    )


def _reach_m(hypotheses: Hypotheses) -> Floats:
    offset_m = hypotheses.bias_enu_m[:, :2] + np.abs(hypotheses.separation_enu_m[:, :2])
    return np.asarray(np.hypot(*offset_m.T) + _REACH_SIGMAS * major_sigma_m(hypotheses.covariance_enu_m2))
