"""Writing patterns, studies and reports, and the record that goes with each."""
