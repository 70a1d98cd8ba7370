"""The options that say how to read a data file. They mirror `io.options.ReadOptions`."""

from decmc.cli.flags import group

READING = group(
    "Reading the data",
    layout=(str, "wide|triplets", "Override the detected layout."),
    missing=(list[str], "TEXT", "A further marker for a missing value, such as 0. Repeatable."),
    fields=(str, "ROW,COLUMN,VALUE", "The fields of triplets, by name or by position from 1."),
    duplicates=(str, "mean|last|sum", "What to do with a pair that occurs twice."),
    header=(str, "yes|no", "Whether the first row is a header."),
    labels=(str, "yes|no", "Whether the first column of a wide table holds labels."),
    separator=(str, "MARK", "comma, semicolon, tab, space, :: or any one character."),
    decimal=(str, "point|comma", "The decimal mark."),
    encoding=(str, "NAME", "The encoding of a file that is not UTF-8, such as cp1251."),
    comments=(str, "yes|no", "Whether all lines that begin with # or % are comments, or none."),
    drop_lines=(str, "1-3,9", "Leave out these lines of the file."),
    sheet=(str, "NAME", "The sheet of an Excel file, by name or by position from 1."),
    variable=(str, "NAME", "The variable of a .mat or .npz file."),
)
