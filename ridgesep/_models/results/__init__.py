"""What a fit returns. Single and pooled results share ``Inference``."""
