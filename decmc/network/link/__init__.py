"""The path of a message: a batch, the link layer that bills it and decides its fate, an inbox."""
