"""Data readers and writers, and the run folder."""
