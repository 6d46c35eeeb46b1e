"""Speed and memory of each method beside a peer. Run them all with `make bench`."""
