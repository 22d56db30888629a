"""Channel models and the readers of channel files."""
