"""Latent-class differential item functioning for ordinal questionnaires."""
