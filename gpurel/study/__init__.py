"""An analysis from its arguments to its result."""

from gpurel.study.study import Study, analyze

__all__ = ["Study", "analyze"]
