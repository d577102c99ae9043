"""Studies that are written for the user: `first_study`, and that of `ready_maps`."""
