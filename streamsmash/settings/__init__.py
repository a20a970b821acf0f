"""The settings file, validated once at the edge."""
