"""The gateway's side of the microcontroller bridge."""
