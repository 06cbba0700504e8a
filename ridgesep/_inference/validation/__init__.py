"""How well a model predicts subjects whom it has not seen."""
