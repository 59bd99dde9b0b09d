"""The windcast application. Its public surface is the command line, config, topics, files and metrics."""
