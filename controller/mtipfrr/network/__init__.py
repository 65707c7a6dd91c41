"""The graph, the plan that is made for it, and the files that describe it."""
