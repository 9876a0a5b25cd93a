"""What is asked: spaces, the objective, constraints and gradients."""
