"""From hit segments to particles."""
