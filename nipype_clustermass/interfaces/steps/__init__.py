"""The private interfaces that our workflows are made of. Each calls one step of the core."""
