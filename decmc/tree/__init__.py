"""A spanning tree that the agents elect and mend, as a service on which jobs run.

A job asks a question at the root, every agent answers it, and the answers are combined on their
way back up. The tree knows no matrix. docs/dec-tree.md describes the protocol.
"""
