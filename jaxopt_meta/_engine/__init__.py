"""The only caller of the objective: steps, stopping, batching, checkpoints and results."""
