"""The physical side of the emulation, for devices that speak our own protocol."""
