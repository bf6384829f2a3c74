"""Settings that only the papers' methods read."""

from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings, setting


@dataclass(frozen=True)
class PaperSettings(Settings):
    switch_prior_sigma: float = setting(
        1.0, "sw-fgo and swfde-fgo: how far a switch may stray from 1.", minimum=0.01, maximum=100.0
    )
    chi_square_hinge: bool = setting(False, "swfde-fgo: the chi-square factor acts only above its threshold.")
    robust_kernel_sigmas: float = setting(
        2.0, "cauchy-fgo, geman-mcclure-fgo and gnc-fgo: the width of the robust loss.", minimum=0.1, maximum=100.0
    )
    rtk_w_test: bool = setting(
        True, "rtk-fgo and rtk-ekf: also test each measurement alone. Off: only the paper's test of their sum."
    )
