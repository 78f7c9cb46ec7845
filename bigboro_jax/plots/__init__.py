"""Pictures. No display is needed."""
