"""What each method offers the planner: whether it serves a task, and at what cost."""
