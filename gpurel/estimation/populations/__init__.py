"""The weighted samples on which Pf is estimated."""
