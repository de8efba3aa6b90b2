"""One fix for nodes that all stand still, from one range a link and whatever aids there are."""
