"""What several packages share, and which itself uses none of them."""
