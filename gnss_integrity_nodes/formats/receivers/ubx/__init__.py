"""The UBX protocol of u-blox receivers."""
