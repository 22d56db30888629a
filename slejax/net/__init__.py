"""The unfolded networks: modules, training and saved weights."""
