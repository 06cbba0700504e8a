"""Cox's proportional hazards model, for the time to an event."""
