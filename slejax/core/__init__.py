"""The paper's algebra for one slot, and the vmap that takes it over slots and blocks."""
