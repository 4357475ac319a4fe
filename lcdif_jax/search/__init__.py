"""From coded answers to the best model for each number of classes."""
