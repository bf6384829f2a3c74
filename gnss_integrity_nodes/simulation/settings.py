"""What can be chosen about a simulated drive. None of it is known to the estimator, or taken from its error model."""

from dataclasses import dataclass, replace

from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting


@dataclass(frozen=True)
class Scene:
    building_height_m: float  # the median
    street_width_m: float
    built_share: float  # of the street's length; the rest is crossings and squares


SCENES = {
    "open-sky": Scene(0.0, 30.0, 0.0),
    "suburb": Scene(9.0, 30.0, 0.6),
    "city": Scene(24.0, 30.0, 0.8),
    "canyon": Scene(45.0, 26.0, 0.88),
    "deep-canyon": Scene(75.0, 20.0, 0.93),
}


@dataclass(frozen=True)
class Errors:
    """Thermal noise is stated at 45 dB-Hz, and grows tenfold for each 20 dB less."""

    code_noise_m: float = 0.3
    doppler_noise_mps: float = 0.025
    carrier_noise_m: float = 0.0015
    noise_degrees_of_freedom: float = 30.0  # of Student's t
    zenith_cn0_dbhz: float = 47.0
    fading_db: float = 1.5
    multipath_m: float = 1.6  # on a direct signal between buildings; a fifth of it in the open
    reflected_share: float = 0.55  # of the blocked signals; the others are lost
    reflection_loss_db: float = 13.0
    far_reflection_m: float = 9.0  # median path beyond that of the opposite wall
    far_reflection_spread: float = 0.9  # sigma of its logarithm
    slips_per_s: float = 0.001
    unflagged_slip_share: float = 0.05
    satellite_error_m: float = 0.5  # of the broadcast orbit and clock; GLONASS has three times this
    ionosphere_error_share: float = 0.25  # of the broadcast model's delay
    troposphere_error_share: float = 0.03
    ionosphere_mmpkm: float = 2.0  # by which the vertical delay of each satellite differs at a distant base
    wet_delay_mmpkm: float = 0.5  # and that of the troposphere
    receiver_bias_m: float = 3.0  # between systems and bands


_TYPICAL = Errors()
ERRORS = {
    "typical": _TYPICAL,
    "heavy-tails": replace(_TYPICAL, noise_degrees_of_freedom=2.5, code_noise_m=0.5, far_reflection_spread=1.4),
    "strong-reflections": replace(_TYPICAL, reflected_share=0.8, reflection_loss_db=4.0, far_reflection_m=25.0),
    "phone": replace(
        _TYPICAL,
        code_noise_m=1.3,
        doppler_noise_mps=0.04,
        carrier_noise_m=0.003,
        noise_degrees_of_freedom=4.0,
        zenith_cn0_dbhz=40.0,
        fading_db=3.5,
        multipath_m=5.0,
        reflected_share=0.75,
        reflection_loss_db=7.0,
        slips_per_s=0.05,
        unflagged_slip_share=0.3,
    ),
    "none": Errors(
        code_noise_m=0.0,
        doppler_noise_mps=0.0,
        carrier_noise_m=0.0,
        fading_db=0.0,
        multipath_m=0.0,
        reflected_share=0.0,
        slips_per_s=0.0,
        unflagged_slip_share=0.0,
        satellite_error_m=0.0,
        ionosphere_error_share=0.0,
        troposphere_error_share=0.0,
        ionosphere_mmpkm=0.0,
        wet_delay_mmpkm=0.0,
        receiver_bias_m=0.0,
    ),
}


@dataclass(frozen=True)
class SimulationSettings(Settings):
    scene: str = setting("city", "The streets.", choices=tuple(SCENES))
    errors: str = setting("typical", "The receiver and its reflections.", choices=tuple(ERRORS))
    duration_s: float = setting(300.0, "Length of the drive.", minimum=1.0, maximum=604_800.0)
    rate_hz: float = setting(1.0, "Epochs in a second.", minimum=0.1, maximum=20.0)
    systems: str = setting("GCERJ", "RINEX letters of the systems that are tracked.")
    frequencies: int = setting(2, "Signals of each satellite.", minimum=1, maximum=2)
    tunnel_length_m: float = setting(
        0.0, "A tunnel this long follows each kilometre of street.", minimum=0, maximum=1e5
    )
    hill_height_m: float = setting(
        8.0, "Of a hill in each 900 m of street; 35 m gives a grade of 12 %.", minimum=0.0, maximum=100.0
    )
    latitude_deg: float = setting(22.3, "Of the start.", minimum=-89.0, maximum=89.0)
    longitude_deg: float = setting(114.18, "Of the start.", minimum=-180.0, maximum=180.0)
    baseline_m: float = setting(2000.0, "A base stands this far north of the start.", minimum=0.0, maximum=1e5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.systems or not set(self.systems) <= set(SYSTEM_NAMES):
            raise InputError(f"systems is {self.systems!r}; it must be letters from {''.join(SYSTEM_NAMES)}")
