"""From episodes to a model. The only place that imports torch."""
