"""A GPU as any engine sees it: its memory, its compiled modules, and the time to start it."""
