"""Physical constants, as the GPS interface specification gives them."""

SPEED_OF_LIGHT_MPS = 299_792_458.0
EARTH_ROTATION_RADPS = 7.2921151467e-5
