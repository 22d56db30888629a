"""The link simulation: configure, transmit, count and store."""
