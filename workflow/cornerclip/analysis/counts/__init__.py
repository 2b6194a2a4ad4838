"""The pass over hit lists that needs no cut."""
