"""What every layer uses: errors, argument checks, atomic files and parallel runs."""
