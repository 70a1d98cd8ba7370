"""The options that say how to read a data file. They mirror `io.load.ReadOptions`."""

from decmc.cli.flags import group

READING = group(
    "Reading the data",
    layout=(str, "wide|triplets", "Override the detected layout."),
    missing=(str, "TEXT", "A further marker for a missing value."),
)
