"""Link fits, which agents make and fusion takes, and their polynomials."""
