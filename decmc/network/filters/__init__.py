"""What stands between a method and its channel: lies, and taps that record."""
