"""Many farms on a Ray cluster. Only `cluster` imports Ray, and only once it is asked to connect."""
