"""The parts that say which model to fit, and the trainers that fit it as calls arrive."""
