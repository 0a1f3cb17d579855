"""From data to parameters: fits, posteriors and sensitivities. `load` is here too, since it opens their folders."""
