"""Works out a config from files."""
