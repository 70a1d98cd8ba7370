"""Parse, call the API, print. Heavy modules are imported inside the commands."""
