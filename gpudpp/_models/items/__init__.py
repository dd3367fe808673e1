"""DPPs on a finite set of items."""
