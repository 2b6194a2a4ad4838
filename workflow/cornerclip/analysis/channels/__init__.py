"""The state of each channel: dead or hot, its efficiency, its illumination and its delay."""
