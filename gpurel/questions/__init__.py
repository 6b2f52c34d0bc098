"""Questions beyond one Pf. Each is an `Examiner` on the one loop."""
