"""From users' frames and arrays to a numerical problem. All input is checked here."""
