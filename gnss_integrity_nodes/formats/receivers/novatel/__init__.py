"""The binary and ASCII logs of NovAtel OEM and SPAN receivers."""
