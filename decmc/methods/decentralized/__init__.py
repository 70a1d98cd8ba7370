"""Methods in which agents talk to their neighbours only."""
