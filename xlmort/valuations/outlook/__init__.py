"""What the projection and portfolio templates share: their settings, their results and their pages."""
