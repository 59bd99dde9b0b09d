"""One farm's model: a function of its inputs, with no clock, disk or socket."""
