"""Topologies, partitions, link models, codecs and the traffic ledger."""
