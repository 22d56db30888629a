"""Users' functions as precoders, and telling when one has changed."""
