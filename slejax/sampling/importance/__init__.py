"""Rare errors: draw bad channels and symbols more often, weigh them back, integrate the noise.

A `log_ratio` here is the logarithm of how much more often something is drawn than it really occurs.
"""
