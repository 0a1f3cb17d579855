"""The lines of text that lead from active alleles to the four enzymes, and the one tree that is made from them."""
