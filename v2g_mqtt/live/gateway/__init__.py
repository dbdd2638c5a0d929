"""The door for real devices: their logins, their limits, and the carriers of their bytes."""
