"""``python -m gpurel``."""

from gpurel.cli import main

raise SystemExit(main())
