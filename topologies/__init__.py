"""Bundled topologies: NAME.edges is available to every command as NAME."""
