"""What is wrong with the data or the fit, and the verdict that follows."""
