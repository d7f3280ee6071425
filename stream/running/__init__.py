"""A config at work: from sources through the graph to sinks, with every row accounted for."""
