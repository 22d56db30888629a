"""Every precoder, ours or a user's, as one kind of record with one way to run it."""
