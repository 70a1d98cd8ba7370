"""Hosts, the observer, the round loop, checkpoints and the two backends."""
