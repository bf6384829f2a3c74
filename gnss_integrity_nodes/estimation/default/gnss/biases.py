"""The delay that a receiver adds to the codes of each system and band. Some receivers step it."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.default.gnss.jumps import Shared
from gnss_integrity_nodes.estimation.default.state import CLOCK, Transition

_SIGMA_M, _NOISE_M2PS = 30.0, 1e-3
_LARGE_M = 100.0  # phones have kilometres
_ODD_STEP_M, _ODD_SIGMAS = 3.0, 3.0


def bias_names(groups: Ints, suffixes: list[str]) -> list[str]:
    return [f"bias {group}{suffix}" for group, suffix in zip(groups.tolist(), suffixes, strict=True)]


def predict_biases(transition: Transition, names: list[str], code_m: Floats) -> None:
    """`names` has each signal's bias, and `code_m` its pseudorange less its range. A new name gets a state."""
    known = [name for name in transition.blocks if name.startswith("bias")]
    transition.loosen(transition.indices(known), _NOISE_M2PS * transition.interval_s)
    if not (new := sorted(set(names).difference(known))):
        return
    old, clock_m = np.isin(names, known), transition.predicted[CLOCK]
    if old.any():  # the clock may have jumped
        clock_m = np.median(code_m[old] - transition.predicted[transition.indices(np.array(names)[old].tolist())])
    seen_m = np.array([np.median(code_m[np.array(names) == name]) for name in new]) - clock_m
    large = np.abs(seen_m) > _LARGE_M
    transition.add(new, seen_m * large, np.where(large, _LARGE_M, _SIGMA_M))


def follow_bias_steps(
    transition: Transition, bias: Ints, innovation_m: Floats, variance_m2: Floats, excess_m: Floats
) -> None:
    """Frees a bias whose signals have stepped together, or agree on another value. The clock's share is already out."""
    odd = (np.abs(excess_m) > _ODD_STEP_M) | (innovation_m**2 > _ODD_SIGMAS**2 * variance_m2)
    for state in set(bias[odd].tolist()):
        member = bias == state
        if 2 * (odd & member).sum() >= member.sum() > 1 and not member.all():
            found = [Shared.of(innovation_m[member], variance_m2[member] * member.sum(), sigmas=4.0, spreads=4.0)]
            if (stepped := member & np.isfinite(excess_m)).sum() > 1:
                found.append(Shared.of(excess_m[stepped], variance_m2[stepped], sigmas=8.0, spreads=6.0))
            transition.loosen(state, max((each.size_m**2 for each in found if each.is_real), default=0.0))
