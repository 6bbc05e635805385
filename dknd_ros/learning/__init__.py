"""From episodes to a model. Only the folder `dknd` needs torch."""
