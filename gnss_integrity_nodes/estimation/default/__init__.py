"""The default method: code, Doppler and carrier in one switchable window, bounded by solution separation."""
