"""Wen, Meng and Hsu 2021, and Wen, Zhang and Hsu 2022."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from claims.runs import Claim, Drive, Result, Rows, methods, ratio, run, smoothed, table
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.mixture import fit_mixture

CANYON = "Hong Kong 2019"


def excluding(data: Path) -> dict[str, Result]:
    names = "doppler-fgo snapshot-fde-fgo window-fde-fgo"
    return methods(Drive(data, CANYON), names, window_epochs=15, false_alarm_rate=1e-3)


def robust(data: Path) -> dict[str, Result]:
    names = "doppler-fgo", "cauchy-fgo", "geman-mcclure-fgo", "gnc-fgo"
    return {name: smoothed(Drive(data, CANYON), EstimatorSettings(method=name)) for name in names}


def claims(data: Path) -> Iterator[Claim]:
    for other, theirs_m in (("doppler-fgo", 4.25), ("snapshot-fde-fgo", 3.67)):
        ours = ratio(excluding(data), "window-fde-fgo", other)
        yield Claim.of_ratios("Wen 2021", f"Mean error, `window-fde-fgo` / `{other}`", CANYON, 3.35 / theirs_m, ours)
    ours = ratio(robust(data), "gnc-fgo", "doppler-fgo")
    yield Claim.of_ratios("Wen 2022", "Mean error, `gnc-fgo` / `doppler-fgo`", f"{CANYON}, batch", 6.65 / 9.45, ours)


def window_exclusion(data: Path) -> Rows:
    return table(
        excluding(data),
        mean_error_m=(4.25, 3.67, 3.35),
        sigma_error_m=(1.98, 1.96, 2.08),
        max_error_m=(8.38, 8.43, 8.47),
    )


def window_sweep(data: Path) -> Rows:
    columns = {
        f"{epochs} epochs": run(Drive(data, CANYON), "window-fde-fgo", window_epochs=epochs, false_alarm_rate=1e-3)
        for epochs in (5, 10, 15, 20)
    }
    return table(columns, mean_error_m=(), median_error_m=(), p95_error_m=(), median_ms=())


def robust_causal(data: Path) -> Rows:
    return table(
        methods(Drive(data, CANYON), "spp ekf doppler-fgo cauchy-fgo geman-mcclure-fgo gnc-fgo"),
        mean_error_m=(17.39, 13.61),
        sigma_error_m=(16.01, 15.19),
        max_error_m=(94.43, 88.97),
        mean_3d_error_m=(49.16, 30.16),
    )


def robust_smoothed(data: Path) -> Rows:
    return table(
        robust(data),
        mean_error_m=(9.45, 8.97, 8.20, 6.65),
        sigma_error_m=(8.06, 7.58, 6.61, 4.81),
        max_error_m=(31.94, 36.48, 34.11, 24.09),
        mean_3d_error_m=(20.32, 27.21, 18.69, 14.72),
    )


def masks(data: Path) -> Rows:
    plain = EstimatorSettings(method="doppler-fgo")
    columns = {"15 deg": plain}
    columns |= {f"{mask:g} deg": replace(plain, elevation_mask_deg=mask) for mask in (20.0, 30.0)}
    columns |= {f"{mask:g} dB-Hz": replace(plain, cn0_mask_dbhz=mask) for mask in (20.0, 30.0)}
    columns |= {"gnc-fgo": replace(plain, method="gnc-fgo")}
    return table(
        {name: smoothed(Drive(data, "Medium, Pixel 4"), settings) for name, settings in columns.items()},
        mean_error_m=(15.68, 15.01, 14.97, 15.17, 15.85, 13.6),
        sigma_error_m=(9.87, 9.40, 8.46, 9.57, 9.53, 7.38),
        max_error_m=(52.97, 52.69, 52.35, 46.29, 45.00, 48.62),
        coverage_pct=(),
    )


def mixture(data: Path) -> Rows:
    rows = [["Share, mean and sigma", "Narrow", "Middle", "Wide"]]
    for method, switched in (("doppler-fgo", False), ("gnc-fgo", False), ("gnc-fgo", True)):
        signals = [each.estimate.signals for each in robust(data)[method].solutions]
        residual_m = np.concatenate([each.residual_m * (each.switch if switched else 1) for each in signals])
        cells = [f"{part.share:.2f}, {part.mean_m:.1f} m, {part.sigma_m:.1f} m" for part in fit_mixture(residual_m)]
        rows.append([method + ", times the switch" * switched, *cells])
    return rows


TABLES = window_exclusion, window_sweep, robust_causal, robust_smoothed, masks, mixture
