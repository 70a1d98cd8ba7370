"""The options of `decmc run`. They mirror `study.settings.Settings`."""

from decmc.cli.flags import group

METHOD = group(
    "Method",
    method=(str, "NAME", "A name from `decmc methods`, or module:Class. Default: dec-als."),
    rank=(int, "R", "Default: a synthetic problem's own rank, else 5."),
    option=(list[str], "KEY=VALUE", "One of the method's own options. Repeatable."),
    seed=(int, "N", "Seeds everything that is random. Default: 0."),
    max_rounds=(int, "T", "The most rounds. Default: the method's own."),
    tol=(float, "X", "Stop at this relative residual, or change in it. 0 runs all rounds."),
    record_every=(int, "N", "Rounds between scores. Default: 10, or 1 if centralized."),
)
SCORING = group(
    "Scoring",
    holdout=(float, "F", "Score on this random share of the entries."),
    test=(str, "FILE", "Score on the entries of a second file."),
    truth=(str, "FILE", "Score against the full matrix."),
)
NETWORK = group(
    "Network",
    agents=(int, "L", "Default: the topology file's nodes, else 50 or one for each column."),
    topology=(
        str,
        "SPEC",
        "geometric:radius=30 (default), ring, path, star, complete, grid, erdos-renyi:p=, "
        "regular:degree=, small-world, scale-free, or a GraphML, GML or edge-list file.",
    ),
    positions=(str, "FILE", "Label, latitude, longitude; a geometric radius is then in km."),
    owners=(str, "columns|rows", "Which axis the agents own. Default: columns."),
    partition=(str, "KIND", "contiguous (default), random, skewed, or a file of label and agent."),
    largest_component=(bool, "", "Keep the biggest part of a disconnected graph."),
)
CONDITIONS = group(
    "Codecs, faults and speed",
    codec=(str, "SPEC", "float64 (default), float32, quantize:bits=8, topk:fraction=0.25."),
    silence=(str, "X", "Skip a message whose relative change is below X; also decay=, patience=."),
    loss=(str, "P", "The chance that a message is lost. P,length=5 loses them in bursts."),
    outage=(str, "P", "The share of rounds in which an edge is down; also P,length=."),
    sleep=(str, "P", "The share of rounds that an agent sleeps through; also P,length=."),
    crash=(list[str], "AGENT@ROUND", "Crash an agent; AGENT@ROUND-BACK revives it. Repeatable."),
    slow=(list[str], "AGENT:FACTOR", "An agent computes this many times slower. Repeatable."),
    latency=(str, "S", "Seconds, `distance`, or an edge attribute. Default: 0."),
    jitter=(float, "S", "The mean of an exponential further delay."),
    bandwidth=(str, "BPS", "Bits a second, or an edge attribute. Default: unlimited."),
    deadline=(float, "S", "End each round by then; later messages are lost."),
    packet_size=(int, "BYTES", "The most payload in a packet. Default: unlimited."),
    packet_overhead=(int, "BYTES", "Added to each packet."),
    hardware=(str, "SPEC", "radio (default) or wire, then energy and speed constants."),
)
PRIVACY = group(
    "Privacy",
    record_messages=(bool, "", "Keep a transcript for `decmc audit`."),
    record_links=(str, "A-B,...", "Record these edges only."),
    record_rounds=(str, "FIRST-LAST,...", "Record these rounds only."),
    defence=(str, "SPEC", "dp:epsilon=,delta= or mask."),
)
PLACEMENT = group(
    "Placement",
    backend=(str, "local|ray", "Default: local."),
    actors=(int, "K", "Ray actors, from 1 to one for each agent. Implies ray."),
    address=(str, "A", "Join this Ray cluster. Implies ray."),
    threads=(int, "N", "Threads for each host. Default: its share of the cores."),
    checkpoint_every=(int, "N", "Rounds between checkpoints."),
)
