"""Whole recordings against each other: distances, clusters and embeddings."""
