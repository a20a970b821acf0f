"""Recordings as people and instruments save them."""
