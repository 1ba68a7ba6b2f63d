"""From a settings file to a problem: loading, checking and the catalogue."""
