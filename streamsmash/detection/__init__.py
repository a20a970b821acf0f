"""From samples to events. Nothing here sees a socket or a clock."""
