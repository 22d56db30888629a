"""The precoders, and the machinery that they share."""
