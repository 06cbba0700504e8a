"""Tables, plots and progress bars, made from plain labelled values."""
