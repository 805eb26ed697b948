"""The monitor's files that have not yet been sorted into stages."""
