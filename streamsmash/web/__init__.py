"""Metrics, health, the live page and reports."""
