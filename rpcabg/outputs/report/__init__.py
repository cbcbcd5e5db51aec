"""The HTML reports: a run's, with its player, and a batch's. `assets/` has what a browser runs."""
