"""An engine maps a plan, a key and a range of replicates to points."""
