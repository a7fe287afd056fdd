"""The queues. Each module holds a definition, and its reduction to the engine."""
