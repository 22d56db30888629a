"""A user's precoder. A change to its text would change the fingerprint that version 0.1 stored."""

LEAK = 0.5


def mine(H, s, mod):
    return s @ H.conj() + LEAK * s
