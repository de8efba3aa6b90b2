"""Types and helpers that everything uses: arrays, exact time, errors and text."""
