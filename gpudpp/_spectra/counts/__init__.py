"""What the law of the count needs: eigenvalues, or only the sums of them and their squares."""
