"""The compiled path that every live sample takes."""
