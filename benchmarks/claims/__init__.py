"""The papers' claims, each as a function from a `Study` to its rows and pictures."""
