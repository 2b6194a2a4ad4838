"""From sums to p_cc and its errors."""
