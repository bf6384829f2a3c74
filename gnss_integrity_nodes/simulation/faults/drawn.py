"""Faults drawn from a seed, for campaigns."""

import math

import numpy as np


def drawn_faults(seed: int, duration_s: float, systems: str) -> tuple[str, ...]:
    """None for a quarter of the seeds, and otherwise one or two, from barely visible to gross."""
    random = np.random.default_rng([seed, 0xFA17])

    def between(low: float, high: float) -> str:
        return f"{math.exp(random.uniform(math.log(low), math.log(high))):.3f}"

    def one_of(*texts: str) -> str:
        return texts[random.integers(len(texts))]

    def fault() -> str:
        count, sign = random.integers(1, 4), one_of("", "-")
        start = f"start_s={round(duration_s * random.uniform(0.1, 0.7))}"
        span = f"{start},duration_s={between(20, 300)}"
        storm = (
            f"ionosphere:zenith_m={random.uniform(0, 10):.1f},gradient_mmpkm={random.uniform(0, 12):.1f},"
            f"azimuth_deg={random.integers(360)}"
        )
        clock = one_of(
            f"size_m={sign}{between(5, 300)}",
            f"size_m={between(5, 150)},every_s={between(1, 30)}",
            f"size_m=0,rate_mps={sign}{between(0.05, 20)}",
        )
        # A chip's habits and a file's conventions are there from the first epoch.
        return one_of(
            f"step:satellites={count},size_m={sign}{between(5, 300)},{span}",
            f"noise:satellites={count},mean_m={between(5, 60)},{span}",
            f"ramp:satellites={count},rate_mps={sign}{between(0.05, 3)},{span}",
            f"reflection:satellites={count + random.integers(3)},size_m={between(10, 120)},{span}",
            f"constellation:satellites={one_of(*systems)},sigma_m={between(5, 100)},{span}",
            f"slip:satellites={count},cycles={random.integers(1, 50)},{span}",
            f"outage:satellites=all,{start},duration_s={between(3, 40)}",
            one_of(storm, f"{storm},{start},rise_s={between(120, 600)}"),
            f"code-clock:{clock},band={one_of('all', 'all', 'upper', 'lower')},{one_of('start_s=0', span)}",
            f"carrier-noise:sigma_m={between(0.03, 10)},sigma_mps={between(0.001, 1)},{one_of('start_s=0', span)}",
            one_of("utc", "orbit-time", "carrier-sign", "doppler-sign"),
        )

    return tuple(fault() for _ in range(random.choice([0, 1, 1, 2])))
