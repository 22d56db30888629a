"""Networks as precoders: our modules, those of users, and their saved weights."""
