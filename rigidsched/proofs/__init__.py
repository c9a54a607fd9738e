"""Lower bounds, proofs of infeasibility, and what to do about them."""
