"""What every layer needs: errors, limits and checked arrays."""
