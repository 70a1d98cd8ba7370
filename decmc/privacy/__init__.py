"""What the messages give away: adversaries' views, attacks on them, and scores."""
