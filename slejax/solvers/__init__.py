"""The optimisation methods behind the precoders, each written for one problem."""
